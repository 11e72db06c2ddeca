//! Cooperation with other registration authorities (5.4.2, C.3.2). Each side needs an
//! agreement on record, every question states a purpose, and both sides log it.

pub(super) mod agreement;
mod answer;
mod ask;
pub(super) mod log;

pub(crate) use self::ask::Partners;
pub(super) use self::{
    answer::answer,
    ask::{ask_for_holder, ask_next, ask_to_decipher},
};

/// What is signed. The label keeps a question from passing for anything that a tag would accept.
fn labelled(question: &[u8]) -> Vec<u8> {
    [b"wayside partner question 1", question].concat()
}
