//! The encoding rules that all messages share. Everything is little-endian and unpadded.

/// Fills a buffer, and keeps counting past its end so that one check finds an overflow.
pub struct Writer<'a> {
    pub(super) buffer: &'a mut [u8],
    pub(super) len: usize,
}

impl Writer<'_> {
    pub(super) fn put(&mut self, bytes: &[u8]) {
        self.put_at(self.len, bytes);
        self.len += bytes.len();
    }

    fn put_at(&mut self, offset: usize, bytes: &[u8]) {
        if let Some(room) = self.buffer.get_mut(offset..offset + bytes.len()) {
            room.copy_from_slice(bytes);
        }
    }

    /// Writes a record after its length, so that records can grow too.
    pub(super) fn put_record(&mut self, record: &impl Wire) {
        let start = self.len;
        0u16.write(self);
        record.write(self);
        self.put_at(start, &((self.len - start - 2) as u16).to_le_bytes());
    }
}

pub(super) fn take_sized<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = u16::read(bytes)?;
    bytes.split_off(..usize::from(len))
}

/// JSON readers that hold numbers as doubles would round a 64-bit id.
pub(super) fn as_hex<S: serde::Serializer>(id: &u64, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&format_args!("{id:016x}"))
}

/// A value with a wire form. Clients cannot name it, which keeps them from implementing `Payload`.
pub trait Wire: Sized {
    fn write(&self, out: &mut Writer);

    /// Takes the value off the front of `bytes`; `None` if they end too soon.
    fn read(bytes: &mut &[u8]) -> Option<Self>;

    /// As an item of a list, where a record has its length in front.
    fn write_item(&self, out: &mut Writer) {
        self.write(out);
    }

    fn read_item(bytes: &mut &[u8]) -> Option<Self> {
        Self::read(bytes)
    }
}

macro_rules! numbers {
    ($($type:ty),+) => {$(
        impl Wire for $type {
            fn write(&self, out: &mut Writer) {
                out.put(&self.to_le_bytes());
            }

            fn read(bytes: &mut &[u8]) -> Option<Self> {
                Some(Self::from_le_bytes(bytes.split_off(..size_of::<Self>())?.try_into().ok()?))
            }
        }
    )+};
}
numbers!(u8, u16, u32, u64, i16, i64, f32, f64);

impl Wire for bool {
    fn write(&self, out: &mut Writer) {
        u8::from(*self).write(out);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        Some(u8::read(bytes)? != 0)
    }
}

impl<T: Wire + Default + Copy, const N: usize> Wire for [T; N] {
    fn write(&self, out: &mut Writer) {
        self.iter().for_each(|item| item.write(out));
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        let mut array = [T::default(); N];
        for item in &mut array {
            *item = T::read(bytes)?;
        }
        Some(array)
    }
}

impl Wire for String {
    fn write(&self, out: &mut Writer) {
        (self.len() as u16).write(out);
        out.put(self.as_bytes());
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        Some(String::from_utf8_lossy(take_sized(bytes)?).into_owned())
    }
}

impl<T: Wire> Wire for Vec<T> {
    fn write(&self, out: &mut Writer) {
        (self.len() as u16).write(out);
        self.iter().for_each(|item| item.write_item(out));
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        (0..u16::read(bytes)?).map(|_| T::read_item(bytes)).collect()
    }
}

/// Declares a struct whose wire form is its fields in order.
macro_rules! record {
    ($(#[$meta:meta])* pub struct $name:ident { $($(#[$field_meta:meta])* $field:ident: $type:ty,)+ }) => {
        $(#[$meta])*
        #[derive(Clone, Debug, Default, PartialEq, serde::Serialize)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$field_meta])* pub $field: $type,)+
        }

        impl super::wire::Wire for $name {
            fn write(&self, out: &mut super::wire::Writer) {
                $(super::wire::Wire::write(&self.$field, out);)+
            }

            fn read(bytes: &mut &[u8]) -> Option<Self> {
                Some(Self { $($field: super::wire::Wire::read(bytes)?,)+ })
            }

            fn write_item(&self, out: &mut super::wire::Writer) {
                out.put_record(self);
            }

            fn read_item(bytes: &mut &[u8]) -> Option<Self> {
                Self::read(&mut super::wire::take_sized(bytes)?)
            }
        }
    };
}

/// Declares a one-byte enum. The first variant is the cautious one, and unknown codes read as it.
macro_rules! codes {
    (
        $(#[$meta:meta])*
        pub enum $name:ident {
            $(#[$first_meta:meta])* $first:ident = 0,
            $($(#[$variant_meta:meta])* $variant:ident = $code:literal,)+
        }
    ) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
        #[serde(rename_all = "snake_case")]
        #[repr(u8)]
        #[non_exhaustive]
        pub enum $name {
            $(#[$first_meta])* #[default] $first = 0,
            $($(#[$variant_meta])* $variant = $code,)+
        }

        impl From<u8> for $name {
            fn from(code: u8) -> Self {
                match code {
                    $($code => Self::$variant,)+
                    _ => Self::$first,
                }
            }
        }

        impl super::wire::Wire for $name {
            fn write(&self, out: &mut super::wire::Writer) {
                out.put(&[*self as u8]);
            }

            fn read(bytes: &mut &[u8]) -> Option<Self> {
                <u8 as super::wire::Wire>::read(bytes).map(Self::from)
            }
        }
    };
}

pub(super) use {codes, record};
