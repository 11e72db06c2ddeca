use std::str::FromStr;

/// One trimmed line of at most `MAX` characters, in any script. It may be personal, and does not print.
#[derive(Clone, PartialEq, Eq)]
pub struct Line<const MAX: usize>(pub String);

impl<const MAX: usize> FromStr for Line<MAX> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if text.is_empty() || text.chars().count() > MAX || text.contains(char::is_control) {
            return Err(format!("must be one line of 1 to {MAX} characters"));
        }
        Ok(Self(text.to_owned()))
    }
}
