//! How a setting is declared. One declaration gives the struct, its default, its checks and its documentation.

use std::collections::BTreeMap;

/// What a setting may hold.
#[derive(Clone, Debug)]
pub enum Shape {
    Switch,
    Integer,
    Number,
    Text,
    Choice(Vec<&'static str>),
    /// Items of one shape, and their number when it is fixed.
    List(Box<Shape>, Option<usize>),
    Section(Vec<Field>),
    /// Sections that the user names, such as sensors.
    Named(Box<Shape>),
    /// A section whose shape depends on another setting.
    Open,
}

/// One key of a section.
#[derive(Clone, Debug)]
pub struct Field {
    pub name: &'static str,
    pub doc: &'static str,
    pub shape: Shape,
    /// Inclusive limits of a number, or of each number in a list.
    pub range: Option<(f64, f64)>,
    /// Whether a running pipeline can take a new value.
    pub live: bool,
}

/// A type that a setting can have.
pub trait Setting {
    fn shape() -> Shape;
}

macro_rules! shapes {
    ($shape:ident: $($type:ty),+) => {$(
        impl Setting for $type {
            fn shape() -> Shape {
                Shape::$shape
            }
        }
    )+};
}
shapes!(Switch: bool);
shapes!(Integer: u8, u16, u32, u64, usize, i32);
shapes!(Number: f64);
shapes!(Text: String);
shapes!(Open: toml::Table);

impl<T: Setting> Setting for Option<T> {
    fn shape() -> Shape {
        T::shape()
    }
}

impl<T: Setting> Setting for Vec<T> {
    fn shape() -> Shape {
        Shape::List(Box::new(T::shape()), None)
    }
}

impl<T: Setting, const N: usize> Setting for [T; N] {
    fn shape() -> Shape {
        Shape::List(Box::new(T::shape()), Some(N))
    }
}

impl<T: Setting> Setting for BTreeMap<String, T> {
    fn shape() -> Shape {
        Shape::Named(Box::new(T::shape()))
    }
}

/// Declares a section of settings. A field is `name: Type = default`, then `, range(low, high)` for a number
/// and `, live` if it can change while running.
macro_rules! settings {
    (
        $(#[$meta:meta])*
        pub struct $name:ident {$(
            $(#[doc = $doc:literal])+
            $field:ident: $type:ty = $default:expr $(, $flag:ident $(($low:expr, $high:expr))?)*;
        )*}
    ) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct $name {$(
            $(#[doc = $doc])+
            pub $field: $type,
        )*}

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }

        impl $crate::setting::Setting for $name {
            fn shape() -> $crate::setting::Shape {
                $crate::setting::Shape::Section(vec![$(
                    $crate::setting::Field::new(
                        stringify!($field),
                        concat!($($doc),+),
                        <$type as $crate::setting::Setting>::shape(),
                    )$(.$flag($(f64::from($low), f64::from($high))?))*,
                )*])
            }
        }
    };
}

/// Declares a setting that is one of a few words: `Variant = "word"`.
macro_rules! choice {
    ($(#[$meta:meta])* pub enum $name:ident { $($(#[$variant_meta:meta])* $variant:ident = $word:literal,)+ }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        pub enum $name {
            $($(#[$variant_meta])* #[serde(rename = $word)] $variant,)+
        }

        impl $crate::setting::Setting for $name {
            fn shape() -> $crate::setting::Shape {
                $crate::setting::Shape::Choice(vec![$($word),+])
            }
        }
    };
}

pub(crate) use {choice, settings};

impl Field {
    pub fn new(name: &'static str, doc: &'static str, shape: Shape) -> Self {
        Self { name, doc: doc.trim(), shape, range: None, live: false }
    }

    pub fn range(self, low: f64, high: f64) -> Self {
        Self { range: Some((low, high)), ..self }
    }

    pub fn live(self) -> Self {
        Self { live: true, ..self }
    }
}
