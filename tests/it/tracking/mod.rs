//! Finding and tracking moving things.

mod behaviour;
mod drives;
mod street;
mod trails;
