//! Writing OBUs at a desk.

use serde_json::json;
use wayside_etc::{command::Sam, crypto::Key};
use wayside_gateway::desk::write as issue;
use wayside_runtime::Service;
use wayside_simulator::{ObeSam, blank_obu};

use crate::harness::{System, Vehicle};

/// A chip that is pulled off the desk: it runs `commands` and answers all but the last.
pub struct Pulled<'a> {
    pub sam: &'a mut ObeSam,
    pub commands: usize,
}

impl Sam for Pulled<'_> {
    fn transmit(&mut self, command: &[u8]) -> Vec<u8> {
        let reply = if self.commands > 0 { self.sam.exchange(command) } else { Vec::new() };
        self.commands = self.commands.saturating_sub(1);
        if self.commands > 0 { reply } else { Vec::new() }
    }
}

#[tokio::test]
async fn issue_that_is_cut_off_at_any_command_is_finished_by_the_next_try() {
    let system = System::start().await;
    let (desk, gateway) = (system.desk().await, system.gateway("north", &["S1"]).await);
    let mut cuts = 0;
    loop {
        let mut car = system.order(&desk, "passenger-1").await;
        let mut pulled = Pulled { sam: car.obu.sam(), commands: cuts + 1 };
        if issue(desk.authority.clone(), car.id, &mut pulled).await.is_ok() {
            break;
        }
        cuts += 1;
        issue(desk.authority.clone(), car.id, car.obu.sam()).await.unwrap();
        gateway.toll(&mut car, "S1").await;
    }
    // GET SN, three SELECTs, a challenge and a command for 13 keys and 2 files, and two reads.
    assert_eq!(cuts, 1 + 3 + 2 * 15 + 2);
    system.settled(cuts).await;
}

#[tokio::test]
async fn order_writes_one_chip_and_only_at_its_own_desk() {
    let system = System::start().await;
    let desk = system.desk().await;
    let (mut issued, mut car) = (system.car(&desk).await, system.order(&desk, "passenger-1").await);
    let refusal = async |id, sam: &mut ObeSam| {
        issue(desk.authority.clone(), id, sam).await.unwrap_err().message().to_owned()
    };

    let stranger = system.insider("north", &[]).await.credentials;
    let elsewhere =
        issue(system.channel(Service::RegistrationAuthority, &stranger), car.id, car.obu.sam())
            .await;
    assert_eq!(elsewhere.unwrap_err().message(), "desk north has no job for this OBU");
    assert_eq!(refusal(car.id, issued.obu.sam()).await, "this OBU belongs to another order");
    let mut foreign = blank_obu(u32::MAX - 1, &Key::new([9; 16]));
    assert!(
        refusal(car.id, foreign.sam())
            .await
            .ends_with("it is not a blank with the transport key factory")
    );

    // Once a chip has taken a key, the order is that chip's.
    issue(desk.authority.clone(), car.id, &mut Pulled { sam: car.obu.sam(), commands: 5 })
        .await
        .unwrap_err();
    let mut second = blank_obu(u32::MAX - 2, &desk.transport_key);
    assert!(
        refusal(car.id, second.sam()).await.contains("for another OBU than the one on the desk")
    );
    let serial = car.obu.address().0;
    let twin = refusal(car.id, blank_obu(serial, &Key::new([9; 16])).sam()).await;
    assert!(twin.starts_with("the OBU refused UPDATE KEY MK_MF"), "{twin}");
    issue(desk.authority.clone(), car.id, car.obu.sam()).await.unwrap();

    // A finished order sends no command, so it cannot make a clone.
    let mut untouched = Pulled { sam: second.sam(), commands: 100 };
    issue(desk.authority.clone(), car.id, &mut untouched).await.unwrap();
    assert_eq!(untouched.commands, 100);
}

#[tokio::test]
async fn order_that_cannot_be_met_is_refused_with_its_cause() {
    let system = System::start().await;
    let desk = system.desk().await;
    let order = async |vehicle: &serde_json::Value, transport_key| {
        let order = json!({ "desk": "desk", "transport_key": transport_key });
        system
            .api
            .post(&["vehicles", vehicle["id"].as_str().unwrap(), "obus"], &order)
            .await
            .map_err(|it| it.to_string())
    };
    let register = async |vin: &str, plate: Option<&str>| {
        let vehicle = json!({ "vin": vin.repeat(17), "plate": plate, "vehicle_class": "truck-1", "holder_name": "Test fleet" });
        system.api.post(&["vehicles"], &vehicle).await.unwrap()
    };
    let (bare, korean, good) = (
        register("1", None).await,
        register("2", Some("12가3456")).await,
        register("3", Some("A1")).await,
    );

    assert!(order(&bare, "factory").await.unwrap_err().contains("needs the vehicle's plate"));
    assert!(
        order(&korean, "factory").await.unwrap_err().contains("has a character that GB2312 lacks")
    );
    assert!(order(&good, "other").await.unwrap_err().contains("holds no key transport/other"));
    assert!(
        order(&system.car(&desk).await.record, "factory")
            .await
            .unwrap_err()
            .contains("the vehicle has an OBU")
    );
    let (first, second) =
        (order(&good, "factory").await.unwrap(), order(&good, "factory").await.unwrap());
    assert_ne!(first["contract_serial"], second["contract_serial"]);
}

#[tokio::test]
async fn begun_issue_moves_to_another_desk_and_a_replacement_cannot_start_later() {
    let system = System::start().await;
    let desk = system.desk().await;
    let (issued, mut begun) = (system.car(&desk).await, system.order(&desk, "truck-1").await);
    let mut pulled = Pulled { sam: begun.obu.sam(), commands: 9 };
    issue(desk.authority.clone(), begun.id, &mut pulled).await.unwrap_err();
    let order = async |vehicle: &Vehicle, order| {
        system.api.post(&["vehicles", vehicle.record["id"].as_str().unwrap(), "obus"], &order).await
    };
    let moved =
        order(&begun, json!({ "desk": "spare", "transport_key": "factory" })).await.unwrap();
    assert_eq!(
        json!([moved["obu_id"], moved["job"]["desk"]]),
        json!([begun.id.to_string(), "spare"])
    );
    let later = json!({ "desk": "desk", "transport_key": "factory", "replace": true, "signed_on": "2980-01-01" });
    assert!(
        order(&issued, later)
            .await
            .unwrap_err()
            .to_string()
            .contains("signed_on: must not be to come")
    );
}
