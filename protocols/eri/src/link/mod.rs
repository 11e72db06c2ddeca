//! The links that carry a PDU to a tag and its answer back (6.3). Remote access needs
//! nothing here, since it carries the PDUs as they are.

pub mod dsrc;
pub mod proximity;
