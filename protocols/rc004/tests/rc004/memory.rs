//! Each test is of a procedure without a password, and of its twin with one.

use wayside_rc004::{
    memory::{
        Allocation, AreaInfo, Data, GuardedData, GuardedTag, Password, Permission, Room, Tag,
    },
    onboard::{Area, MemoryModel, Model},
    roadside::{Result, Vehicle},
    secure::Role,
};

use crate::bench::{ACQUIRER, Air, CONTEXT, NOW, Now, connect, identity, model, raw};

const PASSWORDS: [Option<Password>; 2] = [None, Some(Password(*b"password"))];
const OPEN: Permission = Permission { spf: false, write_protect: false, read_protect: false };
const PLAIN: Tag = Tag([0, 0, 0, 0, 0, 0, 0, 1]);
const SECURE: Tag = Tag([0, 0, 0, 0, 0, 0, 0, 2]);
const READ_ONLY: Tag = Tag([0x40, 0, 0, 0, 0, 0, 0, 3]);
const WRITE_ONLY: Tag = Tag([0xC0, 0, 0, 0, 0, 0, 0, 4]);
const UNKNOWN: Tag = Tag([0, 0, 0, 0, 0, 0, 0, 5]);
const VOLATILE: Tag = Tag([0x80, 0, 0, 0, 0, 0, 0, 6]);

/// Each of the first four tags has 300 octets, and holds `old`.
fn with_areas(password: Option<Password>, change: impl FnOnce(&mut MemoryModel)) -> Vehicle<Air> {
    let mut model = model();
    change(&mut model.memory);
    let mut vehicle = connect(model);
    for (tag, permission) in [
        (PLAIN, OPEN),
        (SECURE, Permission { spf: true, ..OPEN }),
        (READ_ONLY, Permission { write_protect: true, ..OPEN }),
        (WRITE_ONLY, Permission { read_protect: true, ..OPEN }),
    ] {
        vehicle
            .link
            .unit
            .memory
            .put(tag, Area { permission, size: 300, password, data: b"old".into() });
    }
    vehicle
}

fn wrong(password: Option<Password>) -> impl Iterator<Item = Option<Password>> {
    PASSWORDS.into_iter().chain([Some(Password(*b"Password"))]).filter(move |it| *it != password)
}

fn area(tag: Tag, max_memory_size: u32) -> Allocation {
    Allocation { tag, permission: OPEN, max_memory_size, data: "new".into() }
}

fn new(tag: Tag) -> Data {
    Data { tag, data: "new".into() }
}

fn secure(vehicle: &mut Vehicle<Air>) {
    vehicle.secure(&identity(Role::Roadside, ACQUIRER.0), CONTEXT, NOW).ok_now();
}

#[test]
fn c3_2_5_1_resources_name_the_known_tags_and_the_room_left() {
    let it = with_areas(None, |_| {}).describe_memory(&[UNKNOWN, PLAIN]).ok_now();
    assert_eq!(
        it.areas.0,
        [AreaInfo { tag: PLAIN, permission: OPEN, data_size: 3, max_memory_size: 300 }]
    );
    assert_eq!(
        (it.non_volatile, it.volatile),
        (Room { tag_count: 1, bytes: 400 }, Room { tag_count: 1, bytes: 100 })
    );
    assert_eq!((it.max_command_body_size, it.bulk_tag_num), (1024, 4));
    let it = with_areas(None, |it| it.room = None).describe_memory(&[UNKNOWN]).ok_now();
    assert_eq!(
        (it.areas.0.len(), it.non_volatile, it.volatile),
        (0, Room::default(), Room::default())
    );
}

#[test]
fn c3_2_5_2_and_8_allocation() {
    for password in PASSWORDS {
        let mut vehicle = with_areas(password, |_| {});
        let the_units = Tag([0x40; 8]);
        for (tag, size, status) in [
            (the_units, 9, 6),
            (PLAIN, 9, 6),
            (UNKNOWN, 401, 5),
            (VOLATILE, 101, 5),
            (UNKNOWN, 601, 9),
            (UNKNOWN, 2, 9),
        ] {
            assert_eq!(vehicle.allocate(area(tag, size), password).denial(), status);
        }
        vehicle.link.unit.memory.is_faulty = true;
        assert_eq!(vehicle.allocate(area(UNKNOWN, 9), password).denial(), 3);
        vehicle.link.unit.memory.is_faulty = false;
        vehicle.allocate(area(UNKNOWN, 9), password).ok_now();
        assert_eq!(*vehicle.read(UNKNOWN, password).ok_now(), *b"new");
        assert_eq!(vehicle.allocate(area(Tag([1; 8]), 9), password).denial(), 5);
        assert_eq!(
            with_areas(password, |it| it.room = None).allocate(area(UNKNOWN, 9), password).denial(),
            12
        );
        let needs_security =
            Allocation { permission: Permission { spf: true, ..OPEN }, ..area(UNKNOWN, 9) };
        assert_eq!(
            connect(Model { identity: None, ..model() })
                .allocate(needs_security, password)
                .denial(),
            11
        );
    }
}

#[test]
fn c3_2_5_3_and_9_freeing() {
    for password in PASSWORDS {
        let mut vehicle = with_areas(password, |_| {});
        assert_eq!(
            [SECURE, UNKNOWN, READ_ONLY].map(|tag| vehicle.free(tag, password).denial()),
            [11, 6, 6]
        );
        assert!(wrong(password).all(|it| vehicle.free(PLAIN, it).denial() == 10));
        assert_eq!(with_areas(password, |it| it.room = None).free(PLAIN, password).denial(), 12);
        secure(&mut vehicle);
        vehicle.free(SECURE, password).ok_now();
        assert_eq!(vehicle.describe_memory(&[SECURE]).ok_now().non_volatile.bytes, 700);
        vehicle.link.unit.memory.is_faulty = true;
        assert_eq!(vehicle.free(PLAIN, password).denial(), 3);
    }
}

#[test]
fn c3_2_5_4_and_10_reading() {
    for password in PASSWORDS {
        let mut vehicle = with_areas(password, |_| {});
        assert_eq!(
            [SECURE, UNKNOWN, WRITE_ONLY].map(|tag| vehicle.read(tag, password).denial()),
            [11, 6, 8]
        );
        assert!(wrong(password).all(|it| vehicle.read(PLAIN, it).denial() == 10));
        secure(&mut vehicle);
        assert!(
            [PLAIN, SECURE, READ_ONLY]
                .iter()
                .all(|&tag| *vehicle.read(tag, password).ok_now() == *b"old")
        );
        vehicle.link.unit.memory.is_faulty = true;
        assert_eq!(vehicle.read(PLAIN, password).denial(), 1);
    }
}

#[test]
fn c3_2_5_5_and_11_writing() {
    for password in PASSWORDS {
        let mut vehicle = with_areas(password, |_| {});
        assert_eq!(
            [SECURE, UNKNOWN, READ_ONLY].map(|tag| vehicle.write(new(tag), password).denial()),
            [11, 6, 8]
        );
        assert!(wrong(password).all(|it| vehicle.write(new(PLAIN), it).denial() == 10));
        assert_eq!(vehicle.write(Data { tag: PLAIN, data: [1; 301].into() }, password).denial(), 9);
        assert_eq!(*vehicle.read(PLAIN, password).ok_now(), *b"old");
        vehicle.write(Data { tag: PLAIN, data: [1; 300].into() }, password).ok_now();
        vehicle.write(new(PLAIN), password).ok_now();
        assert_eq!(*vehicle.read(PLAIN, password).ok_now(), *b"new");
        vehicle.link.unit.memory.is_faulty = true;
        assert_eq!(vehicle.write(new(PLAIN), password).denial(), 2);
    }
}

async fn read_bulk(
    vehicle: &mut Vehicle<Air>,
    tags: &[Tag],
    password: Option<Password>,
) -> Result<Vec<Tag>> {
    let read = match password {
        Some(password) => {
            vehicle
                .read_bulk_guarded(&Vec::from_iter(
                    tags.iter().map(|&tag| GuardedTag { tag, password }),
                ))
                .await
        }
        None => vehicle.read_bulk(tags).await,
    };
    read.map(|all| {
        all.iter().inspect(|it| assert_eq!(*it.data, *b"old")).map(|it| it.tag).collect()
    })
}

async fn write_bulk(
    vehicle: &mut Vehicle<Air>,
    tags: &[Tag],
    password: Option<Password>,
) -> Result<Vec<Tag>> {
    match password {
        Some(password) => {
            vehicle
                .write_bulk_guarded(
                    tags.iter()
                        .map(|&tag| GuardedData { tag, password, data: "new".into() })
                        .collect(),
                )
                .await
        }
        None => vehicle.write_bulk(tags.iter().copied().map(new).collect()).await,
    }
}

#[test]
fn c3_2_5_6_and_12_bulk_reading() {
    for password in PASSWORDS {
        let mut vehicle = with_areas(password, |_| {});
        assert_eq!(
            read_bulk(&mut vehicle, &[UNKNOWN, READ_ONLY, SECURE, PLAIN], password).ok_now(),
            [READ_ONLY, PLAIN]
        );
        let failing: [&[_]; 3] = [&[PLAIN; 5], &[UNKNOWN, VOLATILE], &[UNKNOWN, WRITE_ONLY]];
        assert_eq!(failing.map(|tags| read_bulk(&mut vehicle, tags, password).denial()), [7, 6, 1]);
        assert!(wrong(password).all(|it| read_bulk(&mut vehicle, &[PLAIN], it).denial() == 1));
        let mut small = with_areas(password, |it| it.max_command_body_size = 40);
        small
            .link
            .unit
            .memory
            .put(READ_ONLY, Area { permission: OPEN, size: 30, password, data: vec![0; 30] });
        assert_eq!(read_bulk(&mut small, &[PLAIN, READ_ONLY], password).ok_now(), [PLAIN]);
    }
}

#[test]
fn c3_2_5_7_and_13_bulk_writing() {
    for password in PASSWORDS {
        let mut vehicle = with_areas(password, |_| {});
        let failing: [&[_]; 3] = [&[PLAIN; 5], &[UNKNOWN, VOLATILE], &[UNKNOWN, READ_ONLY]];
        assert_eq!(
            failing.map(|tags| write_bulk(&mut vehicle, tags, password).denial()),
            [7, 6, 2]
        );
        assert!(wrong(password).all(|it| write_bulk(&mut vehicle, &[PLAIN], it).denial() == 2));
        assert_eq!(
            write_bulk(&mut vehicle, &[READ_ONLY, WRITE_ONLY, SECURE, PLAIN], password).ok_now(),
            [WRITE_ONLY, PLAIN]
        );
        assert_eq!(
            [PLAIN, READ_ONLY].map(|tag| vehicle.read(tag, password).ok_now().0),
            [b"new", b"old"]
        );
    }
}

#[test]
fn d_2_2_unit_without_passwords_lacks_all_six_guarded_commands() {
    let (mut it, password) = (with_areas(None, |it| it.has_passwords = false), PASSWORDS[1]);
    let statuses = [
        it.allocate(area(UNKNOWN, 9), password).denial(),
        it.free(PLAIN, password).denial(),
        it.read(PLAIN, password).denial(),
        it.write(new(PLAIN), password).denial(),
        read_bulk(&mut it, &[PLAIN], password).denial(),
        write_bulk(&mut it, &[PLAIN], password).denial(),
    ];
    assert_eq!(statuses, [12; 6]);
    assert_eq!(raw(&mut it.link.unit, 0x0C18, "10 01 07 00 00"), "10ff1000");
    assert_eq!(raw(&mut it.link.unit, 0x0C18, "20 01 00 00 01 00"), "10ff040110");
}

#[test]
fn d_2_1_unit_without_allocation_has_no_tag_of_the_roadsides_and_none_takes_an_overlong_command() {
    let mut it = with_areas(None, |it| it.room = None);
    assert_eq!([it.read(UNKNOWN, None).denial(), it.write(new(UNKNOWN), None).denial()], [6; 2]);
    assert_eq!(it.read_bulk(&[UNKNOWN, READ_ONLY]).ok_now().len(), 1);
    let full = Data { tag: PLAIN, data: vec![0; 300].into() };
    assert_eq!(it.write_bulk(vec![full; 4]).denial(), 9);
}

#[test]
fn d_1_reserved_bits_are_ignored_and_volatile_areas_go_with_the_power() {
    let mut vehicle = with_areas(None, |_| {});
    vehicle.allocate(area(VOLATILE, 9), None).ok_now();
    vehicle.link.unit.power_off();
    assert_eq!(*vehicle.read(Tag([0x3F, 0, 0, 0, 0, 0, 0, 1]), None).ok_now(), *b"old");
    assert_eq!(vehicle.read(VOLATILE, None).denial(), 6);
    assert_eq!(vehicle.describe_memory(&[WRITE_ONLY]).ok_now().areas.0[0].data_size, 0);
}
