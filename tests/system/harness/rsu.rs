use jiff::{Timestamp, ToSpan, tz::TimeZone};
use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, TcpStream},
    time::timeout,
};
use wayside_dsrc::{Address, ObuStatus, envelope::Packet};
use wayside_etc::{
    ObuId, Tac, TerminalId, VehicleClass,
    files::{SystemFile, VehicleFile, VehicleInfo},
};
use wayside_gantry::{
    Device, ENVELOPE, ErrorCode, Frame, Message, ObuSeen, Outcome, Sequencer, Vehicle, VehicleFiles,
};
use wayside_simulator::Wire;

use super::{PATIENCE, System, process::Process};

/// An RSU whose every byte the test writes.
pub struct Rsu(pub Wire<TcpStream>);

impl Rsu {
    /// A gateway named `north`, and the port that it dials for S1.
    pub async fn port(system: &System, scheme: &str) -> (Process, TcpListener) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut command = system.gateway_command("north", &system.admit("north", &["S1"]).await);
        command
            .arg(format!("--radios=S1={scheme}://{}", listener.local_addr().unwrap()))
            .arg("--rsu-timeout=5s");
        (Process::start(command, &system.path("north.log")), listener)
    }

    pub async fn accept(listener: &TcpListener) -> Self {
        let (stream, _) = timeout(PATIENCE, listener.accept()).await.unwrap().unwrap();
        stream.set_nodelay(true).unwrap();
        Self(Wire::new(stream, ENVELOPE))
    }

    /// Answers C0 with a B0 whose count of PSAMs is zero though it lists one.
    pub async fn start(listener: &TcpListener) -> Self {
        let mut rsu = Self::accept(listener).await;
        while !matches!(rsu.next().await, Message::Initialise(_)) {}
        let payload = [&[0xB0, 0, 0][..], &[1; 9], &[0; 15]].concat();
        rsu.0.send(Packet { tag: 1, payload }).await.unwrap();
        rsu
    }

    pub async fn next(&mut self) -> Message {
        loop {
            let packet = timeout(PATIENCE, self.0.receive()).await.unwrap().unwrap();
            match Frame::from_packet(&packet).unwrap().message {
                Message::Antenna { .. } | Message::HeartbeatReply { .. } => {}
                message => return message,
            }
        }
    }

    /// A two-piece OBU of class 1 passes, and its card pays. `deliver` puts each frame on the wire.
    pub async fn card_passage(
        &mut self,
        obu: ObuId,
        deliver: impl AsyncFn(&mut TcpStream, Vec<u8>),
    ) {
        let today = TimeZone::UTC.to_datetime(Timestamp::now()).date();
        let (signed_on, expires_on) = (today - 1.year(), today + 1.year());
        let contract = SystemFile {
            obu,
            contract_type: 1,
            key_version: wayside_etc::KeyVersion(0x10),
            signed_on,
            expires_on,
        };
        let info = VehicleInfo {
            plate: "鲁A00001".parse().unwrap(),
            plate_colour: Default::default(),
            class: VehicleClass(1),
        };
        let (address, error) = (Address(7), ErrorCode::NONE);
        let mut exchange = async |message| {
            let frame = Frame { extra: vec![0xEE; 3], ..Sequencer::default().frame(message) };
            deliver(&mut self.0.stream, ENVELOPE.seal(&frame.into()).unwrap()).await;
            self.next().await
        };
        let seen = ObuSeen {
            obu: address,
            error,
            antenna: 1,
            device: Device::TWO_PIECE,
            system_file: contract.encode().try_into().unwrap(),
            equipment: 0x30,
            status: ObuStatus { flags: 0x20, tamper_state: 1 },
        };
        assert_eq!(exchange(Message::ObuSeen(seen)).await.code(), 0xC1);
        let files = VehicleFiles {
            transaction_type: 0x10,
            vehicle_file: VehicleFile { info, vin: [b'0'; 17] }.encode().try_into().unwrap(),
            balance_minor: 5000,
            totals_file: Some([0; 91]),
            card_file: [0; 50],
            station_record: [0xAA; 43],
        };
        let vehicle = Message::Vehicle(Vehicle { obu: address, error, files: Some(files.into()) });
        let Message::Charge(charge) = exchange(vehicle).await else { panic!("no C6") };
        assert_eq!((charge.amount_minor, charge.station_record), (100, [0xAA; 43]));
        let outcome = Outcome {
            obu: address,
            error,
            terminal: TerminalId([1; 6]),
            local_time: charge.local_time,
            transaction_type: Outcome::CARD_PURCHASE,
            algorithm: Outcome::TRIPLE_DES,
            key_version: 1,
            tac: Tac(rand::random::<u32>().max(1).to_be_bytes()),
            card_serial: 1,
            psam_serial: rand::random(),
            balance_minor: 4900,
        };
        assert_eq!(exchange(Message::Outcome(outcome)).await.code(), 0xC1);
    }
}

pub async fn whole(stream: &mut TcpStream, bytes: Vec<u8>) {
    stream.write_all(&bytes).await.unwrap();
}
