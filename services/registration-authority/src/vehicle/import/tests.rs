use jiff::civil::date;

use super::plan::{File, Options, Plan};
use crate::vehicle::Vehicle;

const OPTIONS: Options = Options { date_order: None, own_ids: false, today: date(2026, 1, 1) };

fn plan(file: &[u8], options: Options, registered: Vec<Vehicle>) -> Plan {
    File::read(file, None, options).unwrap().plan(registered, Vec::new())
}

fn refusals(plan: &Plan) -> Vec<String> {
    plan.report
        .refusals
        .iter()
        .map(|it| format!("{} {}: {}", it.row, it.column, it.reason))
        .collect()
}

#[test]
fn each_bad_row_is_named_and_the_rest_are_taken() {
    let file = "Fleet list\n\nVIN No.;Owner;Registration date;Toll class;Depot
wvwzzz1jzxw000001;North Haulage;24/03/2020;Truck 1;a
WVWZZZ1JZXW000001;North Haulage;;;b
WVWZZZ1JZXW000001;South Haulage
WVWZZZ1JZXW000002;;04/03/2020
AE86-5012345
;Nobody
WVWZZZ1JZXW000003;North; Haulage;;;c
WVWZZZ1JZXW000004;;2027-01-01";
    let plan = plan(file.as_bytes(), OPTIONS, Vec::new());
    assert_eq!((plan.report.imported, plan.report.unchanged, plan.holders.len()), (1, 1, 1));
    assert_eq!(plan.report.ignored_columns, ["Depot"]);
    let starts = [
        "6 Owner: differs from row 4",
        "7 Registration date: could be 2020-03-04 or 2020-04-03",
        "8 VIN No.: must have 17 characters, not 11; an older",
        "9 VIN No.: is empty",
        "10 : has more cells",
        "11 Registration date: must be a day",
    ];
    assert_eq!(refusals(&plan).len(), starts.len());
    for (refusal, start) in refusals(&plan).iter().zip(starts) {
        assert!(refusal.starts_with(start), "{refusal}");
    }
}

#[test]
fn second_import_changes_nothing_even_with_own_ids() {
    let (file, options) =
        (b"vin,plate\nAE86-5012345,A1\nWVWZZZ1JZXW000001,B2", Options { own_ids: true, ..OPTIONS });
    let first = plan(file, options, Vec::new());
    assert!(first.vehicles[0].vin.starts_with("OWN-"));
    let second = plan(file, options, first.vehicles.clone());
    assert_eq!((second.report.imported, second.report.unchanged), (0, 2));
    let changed = plan(b"vin,plate\nWVWZZZ1JZXW000001,C3", options, first.vehicles);
    assert_eq!(
        refusals(&changed),
        ["2 plate: differs from the register, which an import never changes"]
    );
}

#[test]
fn rows_share_a_holder_by_number_and_never_by_name() {
    let file = b"vin,customer no,owner
WVWZZZ1JZXW000001,7,Haulage\nWVWZZZ1JZXW000002,7,\nWVWZZZ1JZXW000003,,Haulage\nWVWZZZ1JZXW000004,7,Other";
    let plan = plan(file, OPTIONS, Vec::new());
    let holders = Vec::from_iter(plan.vehicles.iter().map(|it| it.holder_id.unwrap()));
    assert!(holders[0] == holders[1] && holders[1] != holders[2]);
    assert_eq!(refusals(&plan), ["5 owner: is not the name of the holder with this id"]);
}

#[test]
fn legacy_encoding_is_confirmed_or_asked_for() {
    let gbk = b"vin,plate,owner\nWVWZZZ1JZXW000001,\xBE\xA9A12345,\xCE\xEF\xC1\xF7";
    let vehicle = &plan(gbk, OPTIONS, Vec::new()).vehicles[0];
    assert_eq!(
        (vehicle.plate.as_deref(), vehicle.holder_name.as_deref()),
        (Some("京A12345"), Some("物流"))
    );
    let doubtful = File::read(b"vin,owner\nWVWZZZ1JZXW000001,\xCE\xEF\xC1\xF7", None, OPTIONS);
    assert!(doubtful.err().unwrap().to_string().starts_with("line 2, column 2: "));
}

#[test]
fn row_that_is_added_later_joins_its_fleet() {
    let (header, old, new) =
        ("vin,customer no,owner", "WVWZZZ1JZXW000001,7,Fleet", "WVWZZZ1JZXW000002,7,Fleet");
    let first = plan(format!("{header}\n{old}").as_bytes(), OPTIONS, Vec::new());
    let second =
        plan(format!("{header}\n{new}\n{old}").as_bytes(), OPTIONS, first.vehicles.clone());
    assert!(
        second.holders.is_empty() && second.vehicles[0].holder_id == first.vehicles[0].holder_id
    );
}

#[test]
fn placeholders_footers_and_shifted_rows_do_not_become_data() {
    let file = "VIN;Chassis no;Owner;Customer no;号牌颜色;Class;Year;Address
WVWZZZ1JZXW000001;;First;-;黄色;三型货车;2020.0;\"1 Main Street\nOld Town\"
;AE86-5012345;N/A;-;;;;
WVWZZZ1JZXW000003;;#N/A;;;;;
WVWZZZ1JZXW000004;;Smith; John;;;;;
WVWZZZ1JZXW00005;;;;;;;
Total 5";
    let plan = plan(file.as_bytes(), Options { own_ids: true, ..OPTIONS }, Vec::new());
    let [first, second] = &plan.vehicles[..] else { panic!("{:?}", refusals(&plan)) };
    assert_eq!((first.plate_colour, first.class, first.model_year), (1, Some(0x3F), Some(2020)));
    assert_eq!((second.chassis_number.as_deref(), second.holder_id), (Some("AE865012345"), None));
    assert_eq!(Vec::from_iter(plan.report.refusals.iter().map(|it| it.row)), [5, 6, 7, 8]);
}
