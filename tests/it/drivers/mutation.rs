//! Changes the fields of a device's valid frames, and makes their checksums right again.

use clearway::internals::sensors::epos2::wire::{Interface, Wire};
use clearway::internals::sensors::gnss::{nmea, ubx};
use clearway::internals::sensors::mavlink::wire::Header;
use clearway::internals::sensors::urg::scip::check_character;
use clearway::internals::sensors::velodyne::model::{POSITION_PACKET_BYTES, SENTENCE_AT};
use clearway::internals::sensors::{inclinometer, lms200, novatel, stim300};
use fastrand::Rng;

const ODD_FIELDS: [&str; 12] =
    ["", "0", "nan", "inf", "1e308", "-1", "-0.0", "99999999999999999999", "235960", "9", ".", "4294967295"];

/// Overwrites a few places, mostly near the start, with noise or with values that break arithmetic.
fn damage(bytes: &mut [u8], random: &mut Rng) {
    let odd: [&[u8]; 10] = [
        &[0; 8],
        &[0xFF; 8],
        &[0xFF; 2],
        &i32::MIN.to_le_bytes(),
        &i64::MAX.to_le_bytes(),
        &f32::MAX.to_le_bytes(),
        &f32::INFINITY.to_le_bytes(),
        &f64::MAX.to_le_bytes(),
        &[random.u8(..)],
        &[random.u8(..), random.u8(..)],
    ];
    for _ in 0..random.usize(1..4).min(bytes.len()) {
        let from_start = (random.f64().powi(2) * bytes.len() as f64) as usize;
        let at = if random.u8(..4) == 0 { bytes.len() - 1 - from_start } else { from_start };
        let before = bytes[at];
        bytes[at..].iter_mut().zip(random.choice(odd).unwrap()).for_each(|(byte, value)| *byte = *value);
        bytes[at] ^= u8::from(bytes[at] == before);
    }
}

/// The same for a payload whose length is stated, and so may change.
fn damaged(payload: &[u8], random: &mut Rng) -> Vec<u8> {
    let mut bytes = payload.to_vec();
    if random.u8(..10) == 0 {
        bytes.resize(random.usize(..payload.len() + 3), 0);
    }
    damage(&mut bytes, random);
    bytes
}

/// With one field replaced, or one of its digits.
fn reworded(text: &[u8], separator: char, random: &mut Rng) -> String {
    let mut fields: Vec<_> = String::from_utf8_lossy(text).split(separator).map(str::to_owned).collect();
    let place = random.usize(..fields.len());
    let field = &mut fields[place];
    match random.usize(..=field.len()) {
        at if at < field.len() && random.bool() => field.replace_range(at..=at, &random.digit(10).to_string()),
        _ => *field = random.choice(ODD_FIELDS).unwrap().into(),
    }
    fields.join(&separator.to_string())
}

pub fn sentence(body: &str) -> Vec<u8> {
    format!("${body}*{:02X}\r\n", nmea::checksum(body.as_bytes())).into()
}

pub fn novatel_text(body: &str) -> Vec<u8> {
    format!("#{body}*{:08x}\r\n", novatel::wire::checksum(body.as_bytes())).into()
}

/// What lies between a line's first character and its star.
fn starred(line: &[u8]) -> &[u8] {
    line[1..].split(|&byte| byte == b'*').next().unwrap()
}

fn scip_line(index: usize, line: &[u8], random: &mut Rng) -> Vec<u8> {
    let (text, mark) = match line {
        _ if index == 0 && random.u8(..8) == 0 => return reworded(line, '\n', random).into(),
        [text @ .., b';', _] => (reworded(text, ':', random).into_bytes(), &b";"[..]),
        [text @ .., _] if index > 1 || index == 1 && random.u8(..8) == 0 => {
            let mut text = text.to_vec();
            let at = random.usize(..text.len());
            text[at] = if random.u8(..40) == 0 { b'&' } else { random.u8(b'0'..=b'o') };
            (text, &b""[..])
        }
        _ => return line.into(),
    };
    [&text, mark, &[check_character(&text)]].concat()
}

/// What a `kind` sent in one piece, with every frame in it changed.
pub fn mutated(kind: &str, packet: &[u8], random: &mut Rng) -> Vec<u8> {
    let (mut out, len) = (Vec::new(), packet.len());
    match (kind, packet[0]) {
        (_, b'$') if ["nmea", "ubx"].contains(&kind) => {
            let lines = packet.split_inclusive(|&byte| byte == b'\n');
            lines.for_each(|line| out.extend(sentence(&reworded(starred(line), ',', random))));
        }
        ("ubx", _) => {
            let mut rest = packet;
            while let [_, _, class, id, low, high, after @ ..] = rest {
                let (payload, after) = after.split_at(u16::from_le_bytes([*low, *high]).into());
                out.extend(ubx::packet([*class, *id], &damaged(payload, random)));
                rest = &after[2..];
            }
        }
        ("novatel", b'#') => out = novatel_text(&reworded(starred(packet), ',', random)),
        ("novatel", 0xAA) => {
            out.extend(&packet[..len - 4]);
            damage(&mut out[4..], random);
            out.extend(novatel::wire::checksum(&out).to_le_bytes());
        }
        ("stim300", _) => {
            out.extend(&packet[..len - 4]);
            damage(&mut out[1..], random);
            out.extend(stim300::checksum(&out));
        }
        ("mavlink", _) => {
            let (header, payload) = Header::read(packet);
            header.write(&damaged(payload.0, random), |frame| out.extend(frame));
        }
        ("inclinometer", _) => {
            let topic = u16::from_le_bytes([packet[5], packet[6]]);
            inclinometer::write_frame(topic, &damaged(&packet[7..len - 1], random), |frame| out.extend(frame));
        }
        ("lms200", 0x02) => {
            out = lms200::telegram::telegram(packet[1], packet[4], &damaged(&packet[5..len - 2], random))
        }
        ("urg", _) if packet.is_ascii() => {
            let lines = packet.split(|&byte| byte == b'\n').enumerate();
            out = lines.map(|(index, line)| scip_line(index, line, random)).collect::<Vec<_>>().join(&b'\n');
        }
        ("epos2", _) => {
            let mut wire = Wire::new(Interface::Usb);
            let mut frame = packet.iter().find_map(|&byte| wire.receive(byte, &mut |_| {}).ok()?).unwrap();
            // The first two words are its error code, and any error stops the motor.
            frame.words[if random.u8(..200) == 0 { 0 } else { random.usize(2..4) }] ^= 1 << random.u8(..16);
            wire.send(frame, &mut |bytes| out.extend(bytes));
        }
        ("wheel-odometry" | "external-pose", _) => {
            out.extend(&packet[..len - 4]);
            damage(&mut out[8..], random);
            out.extend(crc32fast::hash(&out).to_le_bytes());
        }
        ("shaft" | "ride-height", _) => out = (reworded(packet.trim_ascii_end(), ' ', random) + "\n").into(),
        _ if len == POSITION_PACKET_BYTES && packet[SENTENCE_AT] == b'$' => {
            out = [&packet[..SENTENCE_AT], &sentence(&reworded(starred(&packet[SENTENCE_AT..]), ',', random))].concat();
            damage(&mut out[SENTENCE_AT - 8..SENTENCE_AT], random);
            out.resize(len, 0);
        }
        // The rest have no checksum.
        _ => {
            out.extend(packet);
            damage(&mut out, random);
        }
    }
    out
}
