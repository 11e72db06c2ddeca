//! GB/T 20851's frames and T-APDUs.

use serde_json::{Value, json};
use wayside_dsrc::{ActionRequest, Bst, Control, DecodeError, ReturnStatus, Vst};
use wayside_etc::{Container, FileRange, Frame, TApdu, Transfer, action};

use super::{apdu, coded, files, hex, join, unix_time};

const ACTIONS: [(u8, &str); 5] = [
    (action::GET_SECURE, "GetSecure"),
    (action::TRANSFER_CHANNEL, "TransferChannel"),
    (action::SET_MMI, "SetMMI"),
    (action::GET_TOLL_DATA, "GetTollData"),
    (action::SET_TOLL_DATA, "SetTollData"),
];

/// Where in their files the parts start that the last GetTollDataRq asked for.
#[derive(Clone, Copy, Default)]
pub(super) struct Asked {
    vehicle_offset: u16,
    toll_offset: u16,
}

pub(super) fn frame(
    bytes: &[u8],
    bst: Option<&Bst>,
    asked: &mut Asked,
) -> Result<Value, DecodeError> {
    let frame = Frame::decode(bytes, bst)?;
    let (kind, status) = match frame.control {
        Control::Broadcast => ("broadcast", None),
        Control::Uplink => ("uplink", None),
        Control::Downlink => ("downlink", None),
        Control::Command(_) => ("command", None),
        Control::Response { status, .. } => ("response", Some(hex([status]))),
    };
    let mut offset = 6 + usize::from(status.is_some());
    let apdus = frame.apdus.iter().map(|apdu| {
        let header = json!({ "fragment_header": bytes.get(offset).map(|&it| hex([it])) });
        offset += 1 + apdu.encode().len();
        join([header, t_apdu(apdu, asked)])
    });
    Ok(json!({
        "frame": kind,
        "address": format!("{:?}", frame.address),
        "mac_control": bytes.get(4..5).map(hex),
        "llc_control": bytes.get(5..6).map(hex),
        "llc_status": status,
        "t_apdus": Vec::from_iter(apdus),
    }))
}

pub(super) fn t_apdu(apdu: &TApdu, asked: &mut Asked) -> Value {
    if let TApdu::ActionRequest(ActionRequest {
        parameter: Some(Container::GetTollDataRq(it)),
        ..
    }) = apdu
    {
        let toll_offset = it.toll_info.map_or(0, |range| range.offset);
        *asked = Asked { vehicle_offset: it.vehicle_info.offset, toll_offset };
    }
    let container = |it: &Container| container(it, *asked);
    match apdu {
        TApdu::ActionRequest(it) => request(it, "did", &ACTIONS, container),
        TApdu::EventReport(it) => event_report(&it.0, "did", container),
        TApdu::ActionResponse(it) => json!({
            "type": "action response",
            "did": it.did,
            "parameter": it.parameter.as_ref().map(container),
            "iid": it.iid,
            "ret": return_status(it.ret),
        }),
        TApdu::Bst(it) => bst(it),
        TApdu::Vst(it) => vst(it),
    }
}

/// `id` is what the standard calls the second field.
pub(super) fn request<C>(
    it: &ActionRequest<C>,
    id: &str,
    actions: &[(u8, &str)],
    container: impl Fn(&C) -> Value,
) -> Value {
    let head = json!({ "type": "action request", "action_type": coded(it.action_type, actions) });
    join([head, request_body(it, id, container)])
}

pub(super) fn event_report<C>(
    it: &ActionRequest<C>,
    id: &str,
    container: impl Fn(&C) -> Value,
) -> Value {
    let head =
        json!({ "type": "event report", "event_type": coded(it.action_type, &[(0, "Release")]) });
    join([head, request_body(it, id, container)])
}

fn request_body<C>(it: &ActionRequest<C>, id: &str, container: impl Fn(&C) -> Value) -> Value {
    json!({
        "confirmed": it.confirmed,
        id: it.did,
        "access_credentials": it.credentials.as_deref().map(hex),
        "parameter": it.parameter.as_ref().map(container),
        "iid": it.iid,
    })
}

pub(super) fn return_status(ret: ReturnStatus) -> Value {
    coded(ret.0, &[(ret.0, &ret.to_string())])
}

fn bst(bst: &Bst) -> Value {
    let pre_reads = bst.pre_reads.iter().map(|read| {
        json!({ "file": format!("{:?}", read.file).trim_start_matches('F'), "offset": read.offset, "length": read.length })
    });
    json!({
        "type": "BST",
        "beacon_id": hex(bst.beacon_id.to_be_bytes()),
        "time": unix_time(bst.unix_time),
        "profile": bst.profile,
        "aid": 1,
        "card_mode": hex([bst.card_mode]),
        "system_file_length": bst.system_file_length,
        "pre_reads": Vec::from_iter(pre_reads),
    })
}

fn vst(vst: &Vst) -> Value {
    json!({
        "type": "VST",
        "profile": vst.profile,
        "aid": 1,
        "did": vst.did,
        "system_file": files::system(&vst.system_file),
        "rnd_obe": vst.rnd_obe.map(hex),
        "pre_read": vst.pre_read.as_ref().map(hex),
        "mac_id": hex(vst.mac_id.to_be_bytes()),
        "equipment_class": coded(vst.equipment_class, &[(3, "two-piece"), (4, "one-piece")]),
        "equipment_version": vst.equipment_version,
        "status": files::status(vst.status),
    })
}

fn container(container: &Container, asked: Asked) -> Value {
    let range = |it: FileRange| json!({ "offset": it.offset, "length": it.length });
    let key = |id: u8| hex([id]);
    match container {
        Container::GetSecureRq(it) => json!({
            "container": "GetSecureRq",
            "file_id": it.file_id,
            "range": range(it.range),
            "rnd_rse": hex(it.rnd_rse),
            "key_id_for_authen": key(it.authenticator_key_id),
            "key_id_for_encrypt": it.encryption_key_id.map(key),
        }),
        Container::GetSecureRs(it) => json!({
            "container": "GetSecureRs",
            "file_id": it.file_id,
            "file": hex(&*it.file),
            "authenticator": hex(it.authenticator),
        }),
        Container::TransferChannelRq(it) if it.channel == Transfer::SAM => {
            transfer("TransferChannelRq", it, apdu::command)
        }
        Container::TransferChannelRq(it) => {
            transfer("TransferChannelRq", it, apdu::foreign_command)
        }
        Container::TransferChannelRs(it) => transfer("TransferChannelRs", it, apdu::reply),
        Container::SetMmiRq(it) => {
            json!({ "container": "SetMMIRq", "value": coded(it.0, &[(0, "ok"), (1, "error")]) })
        }
        Container::SetMmiRs => json!({ "container": "SetMMIRs" }),
        Container::GetTollDataRq(it) => json!({
            "container": "GetTollDataRq",
            "transaction_type": files::transaction_type(it.transaction_type),
            "vehicle_info": range(it.vehicle_info),
            "toll_info": it.toll_info.map(range),
            "rnd_rse": it.rnd_rse.map(hex),
            "key_id_for_ac": it.access_key_id.map(key),
            "key_id_for_authen": it.authenticator_key_id.map(key),
        }),
        Container::GetTollDataRs(it) => json!({
            "container": "GetTollDataRs",
            "vehicle_info": files::part(asked.vehicle_offset, &it.vehicle_info, files::vehicle),
            "toll_info": it.toll_info.as_ref().map(|it| files::part(asked.toll_offset, it, files::entry)),
            "authenticator": it.authenticator.map(hex),
        }),
        Container::SetTollDataRq(it) => json!({
            "container": "SetTollDataRq",
            "rnd_rse": hex(it.rnd_rse),
            "tac_para": files::tac_para(&it.tac_para),
            "toll_info": it.toll_info.as_ref().map(|part| files::part(part.offset, &part.content, files::entry)),
            "key_id_for_ac": it.access_key_id.map(key),
            "key_id_for_authen": key(it.authenticator_key_id),
        }),
        Container::SetTollDataRs(it) => {
            json!({ "container": "SetTollDataRs", "tac": hex(it.tac.0), "authenticator": hex(it.authenticator) })
        }
    }
}

/// The frame is good even if an APDU in it is not.
fn transfer(
    name: &str,
    transfer: &Transfer,
    describe: fn(&[u8]) -> Result<Value, DecodeError>,
) -> Value {
    let apdus = transfer.apdus.iter().map(|bytes| {
        describe(bytes)
            .unwrap_or_else(|error| json!({ "hex": hex(&**bytes), "malformed": error.to_string() }))
    });
    let channel = coded(transfer.channel, &[(Transfer::CARD, "card"), (Transfer::SAM, "SAM")]);
    json!({ "container": name, "channel": channel, "apdus": Vec::from_iter(apdus) })
}
