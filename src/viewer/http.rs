//! As much HTTP as one page on loopback needs: one request a connection, and none from other sites.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

const MOST_REQUEST_BYTES: u64 = 16_384;
const PATIENCE: Duration = Duration::from_secs(3);
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; frame-ancestors 'none'";

pub struct Request {
    pub method: String,
    pub target: String,
    pub body: Vec<u8>,
}

pub struct Response {
    pub status: &'static str,
    pub content_type: &'static str,
    pub body: String,
}

impl Response {
    pub fn ok(content_type: &'static str, body: impl Into<String>) -> Self {
        Self { status: "200 OK", content_type, body: body.into() }
    }

    pub fn refusal(status: &'static str, reason: impl Into<String>) -> Self {
        Self { status, content_type: "text/plain", body: reason.into() }
    }
}

/// Reads one request, and answers it with `respond` if it comes from our own page.
pub fn serve(mut stream: &TcpStream, respond: impl FnOnce(Request) -> Response) -> io::Result<()> {
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))?;
    let Response { status, content_type, body } = read(stream)?.map_or_else(|refusal| refusal, respond);
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {content_type}; charset=utf-8\r\nContent-Length: {}\r\nConnection: close\r\n\
         Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\nContent-Security-Policy: {POLICY}\r\n\r\n",
        body.len()
    );
    stream.write_all((head + &body).as_bytes())
}

fn read(stream: &TcpStream) -> io::Result<Result<Request, Response>> {
    let mut reader = BufReader::new(stream.take(MOST_REQUEST_BYTES));
    let lines = reader.by_ref().lines().take_while(|line| !line.as_ref().is_ok_and(String::is_empty));
    let lines = lines.collect::<io::Result<Vec<_>>>()?;
    let header = |name: &str| {
        lines
            .iter()
            .skip(1)
            .filter_map(|line| line.split_once(':'))
            .find(|(key, _)| key.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.trim())
    };
    let [method, target, _] = lines.first().map_or("", String::as_str).split(' ').collect::<Vec<_>>()[..] else {
        return Ok(Err(Response::refusal("400 Bad Request", "this is not an HTTP request")));
    };
    // Any other name may be a site that has pointed its own at loopback. The port may differ, through a tunnel.
    let host = header("host").unwrap_or_default();
    let name = host.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok()).map_or(host, |(name, _)| name);
    if !["127.0.0.1", "localhost", "[::1]"].contains(&name) {
        return Ok(Err(Response::refusal("403 Forbidden", "open this page as 127.0.0.1 or localhost")));
    }
    // Another site's form can leave out the origin, but cannot send JSON.
    let is_json = header("content-type") == Some("application/json");
    if header("origin").is_some_and(|origin| origin != format!("http://{host}")) || method != "GET" && !is_json {
        return Ok(Err(Response::refusal("403 Forbidden", "requests are taken only from this page itself")));
    }
    let length = header("content-length").and_then(|text| text.parse().ok()).unwrap_or(0);
    if length > MOST_REQUEST_BYTES {
        return Ok(Err(Response::refusal(
            "413 Content Too Large",
            format!("a request may have {MOST_REQUEST_BYTES} bytes"),
        )));
    }
    let mut body = Vec::new();
    reader.take(length).read_to_end(&mut body)?;
    Ok(Ok(Request { method: method.into(), target: target.into(), body }))
}
