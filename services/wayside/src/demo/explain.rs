//! One transaction's frames, in words.

use std::fmt::Write;

use wayside_dsrc::{Bst, Vst};
use wayside_etc::{
    Container, Frame, Mmi, TApdu,
    files::{SystemFile, VehicleInfo},
};
use wayside_simulator::{Direction, Pass};

const BYTES_PER_LINE: usize = 26;

pub(super) fn transaction(pass: &Pass) -> anyhow::Result<String> {
    let (mut text, mut bst, mut shown) = (String::new(), None::<Bst>, Vec::new());
    for (direction, bytes) in &pass.frames {
        if shown.contains(&bytes) {
            continue;
        }
        shown.push(bytes);
        let sender = if *direction == Direction::ToObu { "gantry" } else { "OBU" };
        for apdu in Frame::decode(bytes, bst.as_ref())?.apdus {
            writeln!(text, "{sender:6}  {}", meaning(&apdu)?)?;
            if let TApdu::Bst(beacon) = apdu {
                bst = Some(beacon);
            }
        }
        for line in bytes.chunks(BYTES_PER_LINE) {
            let octets: Vec<_> = line.iter().map(|byte| format!("{byte:02X}")).collect();
            writeln!(text, "          {}", octets.join(" "))?;
        }
    }
    Ok(text)
}

fn meaning(apdu: &TApdu) -> anyhow::Result<String> {
    let hex = |bytes: &[u8]| hex::encode_upper(bytes);
    let (credentials, parameter) = match apdu {
        TApdu::Bst(bst) => {
            return Ok(format!(
                "BST: beacon {:08X} asks every OBU for its contract",
                bst.beacon_id
            ));
        }
        TApdu::Vst(Vst { system_file, rnd_obe, .. }) => {
            let contract = SystemFile::decode(system_file)?;
            let (serial, version) = (contract.obu.serial, contract.key_version.0);
            let challenge = hex(&rnd_obe.unwrap_or_default());
            return Ok(format!(
                "VST: contract {serial}, key version {version}, challenge {challenge}"
            ));
        }
        TApdu::EventReport(_) => return Ok("Release: the OBU may sleep".into()),
        TApdu::ActionRequest(request) => (request.credentials.as_deref(), &request.parameter),
        TApdu::ActionResponse(response) => (None, &response.parameter),
    };
    Ok(match parameter {
        Some(Container::GetTollDataRq(_)) => {
            format!(
                "GetTollData: {} answers the challenge, and opens the OBU",
                hex(credentials.unwrap_or_default())
            )
        }
        Some(Container::GetTollDataRs(read)) => {
            let vehicle = VehicleInfo::decode(&read.vehicle_info)?;
            format!("plate {}, class {}", vehicle.plate, vehicle.class)
        }
        Some(Container::SetTollDataRq(set)) => {
            let signed = set.tac_para;
            let (amount, time, station) =
                (signed.amount_minor, hex(&signed.time.0), u32::from(signed.station));
            format!(
                "SetTollData: sign {amount} ({amount:08X}) minor units at station {station}, time {time}"
            )
        }
        Some(Container::SetTollDataRs(signed)) => {
            format!(
                "TAC {} for the back office, authenticator {} for the gantry",
                signed.tac,
                hex(&signed.authenticator)
            )
        }
        Some(Container::SetMmiRq(Mmi::OK)) => "SetMMI: the passage is on disk, so beep once".into(),
        Some(Container::SetMmiRq(_)) => "SetMMI: something is wrong, so beep three times".into(),
        _ => "done".into(),
    })
}
