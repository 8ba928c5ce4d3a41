//! Just enough of a camera's GenICam description to find the registers that start and stop it.

use crate::sensors::bytes::Le;

const MOST_BYTES: usize = 16 << 20;
/// How many references are followed, which ends any loop.
const DEPTH: u32 = 6;

#[derive(Clone, Copy)]
pub struct Command {
    pub address: u32,
    pub value: u32,
}

/// The address and length in a URL such as `Local:camera.zip;8000000;1A2B`.
pub fn locate(url: &[u8]) -> Option<(u32, u32)> {
    let url = String::from_utf8_lossy(url).to_ascii_lowercase();
    let mut parts = url.strip_prefix("local:")?.split([';', '?', '\0']).skip(1);
    let mut hex = || u32::from_str_radix(parts.next()?.trim().trim_start_matches("0x"), 16).ok();
    Some((hex()?, hex()?)).filter(|&(_, len)| (1..=MOST_BYTES).contains(&(len as usize)))
}

pub struct Description(String);

/// The text of each child element of that name.
fn children<'a>(node: &'a str, name: &str) -> Vec<&'a str> {
    node.split(&format!("<{name}>")).skip(1).filter_map(|rest| Some(rest.split_once('<')?.0.trim())).collect()
}

fn literal(text: &str) -> Option<u32> {
    text.to_ascii_lowercase().strip_prefix("0x").map_or(text.parse().ok(), |hex| u32::from_str_radix(hex, 16).ok())
}

impl Description {
    /// From XML, or a zip archive that has it first.
    pub fn new(file: &[u8]) -> Option<Self> {
        let header = Le(file);
        let packed = || file.get(30 + usize::from(header.u16(26)) + usize::from(header.u16(28))..);
        let xml = match (file.starts_with(b"PK"), header.u16(8)) {
            (true, 8) => &miniz_oxide::inflate::decompress_to_vec_with_limit(packed()?, MOST_BYTES).ok()?,
            _ => file,
        };
        Some(Self(String::from_utf8_lossy(xml).into()))
    }

    /// What is inside the element that has this `Name`.
    fn node(&self, name: &str) -> Option<&str> {
        self.0.match_indices(&format!("Name=\"{name}\"")).find_map(|(at, _)| {
            let tag = self.0[..at].rsplit('<').next()?.split_whitespace().next()?;
            // Entries of enumerations and variables of formulas may share a feature's name.
            let is_feature = !["EnumEntry", "pVariable"].contains(&tag);
            Some(self.0[at..].split_once(&format!("</{tag}>"))?.0).filter(|_| is_feature)
        })
    }

    /// The sum of a node's children of one name, given outright or by reference.
    fn sum(&self, node: &str, name: &str, depth: u32) -> Option<u32> {
        let referred = children(node, &format!("p{name}")).into_iter().take(4).map(|other| {
            let (other, depth) = (self.node(other)?, depth.checked_sub(1)?);
            children(other, "Formula")
                .first()
                .map_or_else(|| self.sum(other, "Value", depth), |formula| literal(formula))
        });
        let parts: Option<Vec<_>> = children(node, name).into_iter().map(literal).chain(referred).collect();
        parts?.into_iter().reduce(u32::wrapping_add)
    }

    pub fn command(&self, name: &str) -> Option<Command> {
        let mut node = self.node(name)?;
        let value = self.sum(node, "CommandValue", DEPTH)?;
        for _ in 0..DEPTH {
            let Some(next) = children(node, "pValue").pop() else { break };
            node = self.node(next)?;
        }
        // Registers travel big-endian, and in a big-endian one bit 0 is the highest.
        let is_big = children(node, "Endianess") == ["BigEndian"];
        let bit = ["Bit", "LSB"].into_iter().find_map(|name| literal(children(node, name).pop()?));
        let value = value.checked_shl(bit.map_or(0, |bit| if is_big { 31u32.wrapping_sub(bit) } else { bit }))?;
        let address =
            self.sum(node, "Address", DEPTH).filter(|_| !node.contains("<pIndex") && !node.contains("<Formula"))?;
        Some(Command { address, value: if is_big { value } else { value.swap_bytes() } })
    }
}
