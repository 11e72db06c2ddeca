//! ISO 15628's T-APDUs.

use serde_json::{Value, json};
use wayside_dsrc::{
    DecodeError,
    iso15628::{Application, OctetString},
};
use wayside_eri::link::dsrc::{Container, TApdu};

use super::{air, eri, hex, join, unix_time};

pub(super) fn t_apdu(bytes: &[u8]) -> Result<Value, DecodeError> {
    let fields = match TApdu::decode(bytes)? {
        TApdu::ActionRequest(it) => air::request(&it, "eid", &[], container),
        TApdu::EventReport(it) => air::event_report(&it.0, "eid", container),
        TApdu::ActionResponse(it) => json!({
            "type": "action response",
            "eid": it.eid,
            "iid": it.iid,
            "parameter": it.parameter.as_ref().map(container),
            "ret": it.ret.map(air::return_status),
        }),
        TApdu::Bst(it) => json!({
            "type": "BST",
            "manufacturer": it.manufacturer,
            "individual_id": it.individual_id,
            "time": unix_time(it.unix_time),
            "profile": it.profile,
            "mandatory_applications": applications(&it.mandatory),
            "other_applications": it.others.as_deref().map(applications),
            "profiles": it.profiles,
        }),
        TApdu::Vst(it) => json!({
            "type": "VST",
            "profile": it.profile,
            "applications": applications(&it.applications),
            "equipment_class": it.equipment_class,
            "manufacturer": it.manufacturer,
            "status": it.status.map(|status| hex(status.to_be_bytes())),
        }),
    };
    Ok(join([json!({ "standard": "ISO 15628" }), fields]))
}

fn applications(list: &[Application<Container>]) -> Value {
    list.iter().map(|it| json!({ "aid": it.aid, "eid": it.eid, "parameter": it.parameter.as_ref().map(container) })).collect()
}

fn container(container: &Container) -> Value {
    let (bytes, fields) = match container {
        Container::Octets(OctetString(bytes)) => return hex(&**bytes).into(),
        Container::Request(pdu) => (pdu, eri::request(pdu)),
        Container::Response(pdu) => (pdu, eri::response(pdu)),
    };
    fields.unwrap_or_else(|error| json!({ "hex": hex(bytes), "malformed": error.to_string() }))
}
