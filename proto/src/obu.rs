use wayside_etc::{InvalidValue, ObuId};

use crate::types::v1 as wire;

impl From<ObuId> for wire::ObuId {
    fn from(obu: ObuId) -> Self {
        Self { issuer_id: obu.issuer.0.to_vec(), contract_serial: obu.serial.0.to_vec() }
    }
}

impl TryFrom<&wire::ObuId> for ObuId {
    type Error = InvalidValue;

    fn try_from(obu: &wire::ObuId) -> Result<Self, InvalidValue> {
        Self::from_slices(&obu.issuer_id, &obu.contract_serial)
    }
}
