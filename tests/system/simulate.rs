//! `wayside simulate`, serving a real gateway.

use std::{fs, net::SocketAddr};

use tokio::net::TcpStream;
use wayside_dsrc::link::{ENVELOPE, Message};
use wayside_etc::{Frame, Mmi, onboard::Event};
use wayside_simulator::Wire;

use crate::harness::{
    System, eventually,
    process::{Process, WAYSIDE, command, run},
};

fn simulate(system: &System, arguments: &[&str]) -> std::process::Command {
    let mut command = command(WAYSIDE, ["simulate"]);
    command.args(arguments).env("WAYSIDE_URL", system.url()).env("WAYSIDE_TOKEN", &system.token);
    command
}

fn port(system: &System, port: u16) -> SocketAddr {
    (system.enrolment().ip(), port).into()
}

#[tokio::test]
async fn simulated_vehicles_are_issued_and_charged_over_every_kind_of_link() {
    let system = System::start().await;
    let terminal = system.path("tty");
    let radios = format!(
        "--radios=S1:entry={},S3=gantry://{},S2:exit=serial://{}",
        port(&system, 9001),
        port(&system, 9002),
        terminal.display()
    );
    let desk = format!("--desk={}", port(&system, 9000));
    let mut gateway =
        system.gateway_command("north", &system.admit("north", &["S1", "S2", "S3"]).await);
    gateway.args([&radios, &desk]);
    let _gateway = Process::start(gateway, &system.path("north.log"));

    let settings = system
        .peers()
        .into_iter()
        .map(|(name, value)| format!("{} = {value:?}\n", name[8..].to_lowercase()));
    fs::write(system.path("gateway.toml"), String::from_iter(settings)).unwrap();
    let mut simulate =
        simulate(&system, &[&radios, &desk, "--vehicles=2", "--gateway=north", "--once"]);
    let account = run(simulate.arg("--gateway-config").arg(system.path("gateway.toml"))).unwrap();

    assert_eq!(
        account.matches("S2 exit: one beep; signed 750 minor units").count(),
        2,
        "{account}"
    );
    assert_eq!(system.settled(6).await["receivable"], "21.00");
    assert_eq!(system.list("gateways").await[1]["state"], "revoked");
    assert!(fs::symlink_metadata(terminal).is_err());
}

#[tokio::test]
async fn obu_of_ones_own_is_tolled_through_the_air_port() {
    let system = System::start().await;
    let (radios, air) = (format!("--radios=S1={}", port(&system, 9001)), port(&system, 9100));
    let mut simulator = Process::start(
        simulate(&system, &[&radios, &format!("--air={air}")]),
        &system.path("simulate.log"),
    );
    let mut gateway = system.gateway_command("north", &system.admit("north", &["S1"]).await);
    gateway.arg(radios);
    let _gateway = Process::start(gateway, &system.path("north.log"));

    let mut obu = system.car(&system.desk().await).await.obu;
    let mut wire = Wire::new(
        eventually("the air port", async || TcpStream::connect(air).await.ok()).await,
        ENVELOPE,
    );
    let mut events = Vec::new();
    while !events.contains(&Event::Released) {
        let packet =
            tokio::time::timeout(crate::harness::PATIENCE, wire.receive()).await.unwrap().unwrap();
        if let Some(answer) = obu.receive(&Frame::decode(&packet.payload, None).unwrap()) {
            wire.send(Message::Air(answer.encode())).await.unwrap();
        }
        events.extend(obu.take_events());
    }
    assert!(events.contains(&Event::Signalled(Mmi::OK)));
    system.settled(1).await;
    simulator.stop().await;
}

#[test]
fn simulator_never_replaces_a_file_with_its_terminal() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let radios = format!("--radios=A=serial://{}", file.path().display());
    assert!(run(&mut command(WAYSIDE, ["simulate", &radios])).unwrap_err().contains("File exists"));
    assert!(fs::symlink_metadata(&file).unwrap().is_file());
}
