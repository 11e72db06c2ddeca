use jiff::{Timestamp, tz::TimeZone};
use prost::Message;
use wayside_dsrc::{Address, Control, SequenceBit};
use wayside_etc::{
    Frame, KeySlot, TApdu, TacPara, TerminalId, TransactionType,
    crypto::Key,
    roadside::{self, Announced, LaneKeys, Progress, ReadPlan},
};
use wayside_proto::{
    LEASE_INFO,
    key_management::v1::{
        LeaseRoadsideKeysRequest, RoadsideLease,
        key_management_service_client::KeyManagementServiceClient,
    },
    passage::Passage,
    toll_clearing::v1::{
        self as wire, Receipt, UploadOutcome, roadside_service_client::RoadsideServiceClient,
    },
};
use wayside_runtime::{
    Service,
    client::Channel,
    sealed::{Binding, Recipient, Sealed},
    tls::Credentials,
};
use wayside_simulator::Psam;

use super::{System, Vehicle};

/// Everything a gateway has, in the test's own hands: it can make an OBU sign
/// anything, and upload anything.
pub struct Insider {
    pub credentials: Credentials,
    pub lease: RoadsideLease,
    pub clearing: RoadsideServiceClient<Channel>,
    terminal: TerminalId,
    serial: u32,
}

impl System {
    pub async fn insider(&self, name: &str, sites: &[&str]) -> Insider {
        let credentials = self.enrol(name, &self.admit(name, sites).await).await.unwrap();
        for service in [Service::KeyManagement, Service::TollClearing] {
            self.open_to_gateways(service, &credentials).await;
        }
        let recipient = Recipient::generate().unwrap();
        let request = LeaseRoadsideKeysRequest {
            recipient_key: recipient.public_key().to_vec(),
            ..Default::default()
        };
        let mut keys =
            KeyManagementServiceClient::new(self.channel(Service::KeyManagement, &credentials));
        let answer = keys.lease_roadside_keys(request).await.unwrap().into_inner();
        let sealed =
            Sealed { encapsulated_key: answer.encapsulated_key, ciphertext: answer.ciphertext };
        let plain = recipient
            .open(&sealed, Binding { info: LEASE_INFO, associated_data: name.as_bytes() })
            .unwrap();
        Insider {
            lease: RoadsideLease::decode(plain.as_slice()).unwrap(),
            clearing: RoadsideServiceClient::new(self.channel(Service::TollClearing, &credentials)),
            credentials,
            terminal: TerminalId(rand::random()),
            serial: 0,
        }
    }
}

impl Insider {
    /// A genuine passage at site S`station`, at a small vehicle's price.
    pub fn passage(&mut self, vehicle: &mut Vehicle, station: u32) -> Passage {
        self.passage_with(vehicle, station, Timestamp::now(), |_| {})
    }

    /// A passage whose TAC is genuine for whatever `change` makes of the transaction.
    pub fn passage_with(
        &mut self,
        vehicle: &mut Vehicle,
        station: u32,
        passed_at: Timestamp,
        change: impl FnOnce(&mut TacPara),
    ) -> Passage {
        self.serial += 1;
        let mut transaction = TacPara {
            amount_minor: 100 * station,
            transaction_type: TransactionType::FREE_FLOW,
            terminal: self.terminal,
            terminal_serial: self.serial,
            time: TimeZone::get("Asia/Shanghai").unwrap().to_datetime(passed_at).into(),
            station: station.try_into().unwrap(),
        };
        change(&mut transaction);

        let obu = &mut vehicle.obu;
        obu.sleep();
        let bst =
            Frame::new(Address::BROADCAST, Control::Broadcast, TApdu::Bst(roadside::bst(0, 0)));
        let TApdu::Vst(vst) = obu.receive(&bst).unwrap().apdus.remove(0) else { panic!("no VST") };
        let mut bit = SequenceBit::default();
        let mut exchange = |request| {
            bit = bit.next();
            let frame =
                Frame::new(obu.address(), Control::Command(bit), TApdu::ActionRequest(request));
            match obu.receive(&frame).unwrap().apdus.remove(0) {
                TApdu::ActionResponse(response) => response,
                other => panic!("{other:?}"),
            }
        };
        let access_slot = KeySlot::OPNK11_DF01;
        let keys = LaneKeys {
            access_slot,
            access: self.key(access_slot),
            authenticator: self.key(KeySlot::LTK_DF01),
        };
        let plan = ReadPlan::new(transaction.transaction_type);
        let (reading, get) = Announced::new(&vst).unwrap().get_toll_data(&keys, plan);
        let Ok(Progress::Done(read)) = reading.answered(exchange(get)) else {
            panic!("no vehicle")
        };
        let (charging, set) = read.set_toll_data(transaction, None, rand::random());
        Passage::new(charging.answered(exchange(set)).unwrap(), passed_at)
    }

    pub fn key(&self, slot: KeySlot) -> Key {
        let leased = self.lease.keys.iter().find(|key| key.slot == slot.name).unwrap();
        leased.master_key.as_slice().try_into().unwrap()
    }

    /// What an RSU's PSAM would be loaded with.
    pub fn psam(&self) -> Psam {
        let masters = self.lease.keys.iter().map(|key| {
            let issuer = key.issuer_id.as_slice().try_into().unwrap();
            let id = (issuer, key.key_version.try_into().unwrap(), key.slot.parse().unwrap());
            (id, key.master_key.as_slice().try_into().unwrap())
        });
        Psam::new(masters.collect())
    }

    pub async fn upload(&self, passages: &[Passage]) -> Vec<UploadOutcome> {
        let receipts = self.try_upload(passages.iter().map(|&it| it.into()).collect()).await;
        receipts.unwrap().iter().map(Receipt::outcome).collect()
    }

    pub async fn try_upload(
        &self,
        passages: Vec<wire::Passage>,
    ) -> Result<Vec<Receipt>, tonic::Status> {
        let answer = self
            .clearing
            .clone()
            .upload_passages(wire::UploadPassagesRequest { passages, ..Default::default() })
            .await?;
        Ok(answer.into_inner().receipts)
    }
}
