//! What clause 6 has a tag do.

use wayside_eri::{ErrorCode::*, opened::Form, transaction::*, *};
use wayside_simulator::{Level, Model, Tag};

use crate::office::*;

fn full() -> (Office, Tag) {
    let authority = Office::authority();
    let tag = authority.tag(Model::new(Level::Both));
    (authority, tag)
}

fn flags(authority: &Office, tag: &mut Tag) -> Flags {
    authority.open(&read(tag, None).unwrap().eri_result_data).content().flags()
}

#[test]
fn each_level_answers_in_its_form_and_states_its_capabilities() {
    let authority = Office::authority();
    for (level, form, transactions) in [
        (Level::ReadWrite, "cleartext", 9),
        (Level::Authentication, "authenticated", 9),
        (Level::Confidentiality, "encrypted", 15),
        (Level::Both, "authenticated_and_encrypted", 15),
    ] {
        let mut tag = authority.tag(Model::new(level));
        let result = read(&mut tag, None).unwrap();
        let found = result.eri_result_data.form();
        assert_eq!(
            (found.to_string(), result.registration_authority),
            (form.into(), Some(authority.id))
        );
        assert_eq!(authority.open(&result.eri_result_data).content().vehicle_id(), &vin());
        let stated = ask::<GetErtCapabilities>(&mut tag, &()).unwrap();
        assert_eq!(Form { signed: stated.signs(), enciphered: stated.enciphers() }, found);
        assert_eq!(stated.supported_transactions.len(), transactions);
        let key_id = ask::<GetPublicCertificateVerificationKeyId>(&mut tag, &());
        assert_eq!(key_id, Ok(if stated.verifies() { 513 } else { 0 }));
    }
}

#[test]
fn read_only_tag_is_written_once_and_an_id_only_tag_takes_nothing_but_the_id() {
    let maker = Office::maker();
    let with_more = || maker.sign(maker.dated(5, EriData::new(vin(), Some(&Default::default()))));
    let (mut id_only, mut read_only) =
        (blank(Model::new(Level::IdOnly)), blank(Model::new(Level::ReadOnly)));
    assert_eq!(set(&mut id_only, with_more()), Err(ResourceLimitExceeded));
    assert_eq!(
        (set(&mut id_only, maker.data(5)), set(&mut read_only, with_more())),
        (Ok(()), Ok(()))
    );
    for tag in [&mut id_only, &mut read_only] {
        assert_eq!(set(tag, maker.data(6)), Err(ResourceLimitExceeded));
        assert_eq!(
            maker.commission(tag, 6, maker.commissioning(Level::ReadWrite)),
            Err(OtherError)
        );
        let opened = maker.open(&read(tag, None).unwrap().eri_result_data);
        assert_eq!((opened.content().ert_security_status, opened.tagged().challenge), (None, None));
    }
}

#[test]
fn authority_can_turn_off_signing_and_encipherment_and_then_the_pin_is_ignored() {
    let (authority, mut tag) = full();
    authority.commission(&mut tag, 5, authority.commissioning(Level::Authentication)).unwrap();
    assert_eq!(read(&mut tag, None).unwrap().eri_result_data.form().to_string(), "authenticated");
    assert_eq!(
        ask::<GetCleartextHistoricEriData>(&mut tag, &entry_for_holder("1234", 1)).err(),
        Some(IllegalHolderAccess)
    );
    authority.commission(&mut tag, 5, authority.commissioning(Level::ReadWrite)).unwrap();
    assert_eq!(read(&mut tag, None).unwrap().eri_result_data.form(), Form::default());
}

#[test]
fn data_is_the_customizers_until_commissioning_and_then_the_authoritys() {
    let (maker, authority, mut tag) =
        (Office::maker(), Office::authority(), blank(Model::new(Level::Both)));
    set(&mut tag, maker.data(5)).unwrap();
    assert_eq!(
        (set(&mut tag, authority.data(5)), set(&mut tag, maker.data(5))),
        (Err(IllegalCertificate), Ok(()))
    );
    authority.commission(&mut tag, 5, authority.commissioning(Level::Both)).unwrap();
    for stranger in [maker, Office::foreign()] {
        assert_eq!(set(&mut tag, stranger.data(6)), Err(IllegalCertificate));
    }
    assert_eq!(
        ask::<SetEriData>(
            &mut tag,
            &SetEriDataArgument::EncryptedArgument(seal(&authority.data(6)))
        ),
        Ok(())
    );
}

#[test]
fn chain_must_run_through_an_intermediate_that_may_issue_it() {
    use EntityRole::*;
    for (role, signatory, outcome) in [
        (IntermediateCertificationAuthority, "NO-0", Ok(())),
        (IntermediateCertificationAuthority, "SE-0", Err(IllegalCertificate)),
        (ServiceProvider, "NO-0", Err(IllegalCertificate)),
    ] {
        let middle = Office::new("NO-0", role);
        let mut maker = Office::maker().recertified(&middle.key, |it| {
            (it.signatory_id, it.signatory_role) =
                (signatory.parse().unwrap(), IntermediateCertificationAuthority);
        });
        maker.chain.intermediate = Some(middle.chain.leaf);
        assert_eq!(set(&mut blank(Model::new(Level::Both)), maker.data(5)), outcome);
    }
}

#[test]
fn full_history_keeps_its_first_record_and_drops_the_second() {
    let authority = Office::authority();
    for (records, expected, last_commissioning) in [(3, [1, 1, 1, 4, 5, 5], 5), (1, [5; 6], 1)] {
        let mut tag = authority.tag(Model { records: count(records), ..Model::new(Level::Both) });
        for on in 6..=9 {
            set(&mut tag, authority.data(on)).unwrap();
            authority.commission(&mut tag, on, authority.commissioning(Level::Both)).unwrap();
        }
        let found = [1, 2, 3, 4, 5, 99].map(|number| {
            let record = authority
                .open(&ask::<GetCiphertextHistoricEriData>(&mut tag, &history(number)).unwrap());
            let record = record.content();
            assert_eq!(
                (record.out_of.get(), record.historic_record.data().date.0.day() - 4),
                (5, record.number.get().try_into().unwrap())
            );
            record.number.get()
        });
        assert_eq!(found, expected);
        let latest = authority.open(
            &ask::<GetCleartextHistoricComData>(&mut tag, &entry_for_holder("1234", 99)).unwrap(),
        );
        assert_eq!(
            (latest.content().number.get(), latest.content().historic_record.data().date),
            (last_commissioning, day(9))
        );
    }
}

#[test]
fn sequence_number_rises_with_each_result_and_wraps_to_one() {
    let (authority, mut tag) = full();
    tag.sequence = count(u32::MAX - 1);
    let numbers = [(); 3].map(|()| {
        ask::<GetCleartextHistoricEriData>(&mut tag, &entry_for_holder("0000", 1)).unwrap_err();
        authority
            .open(&read(&mut tag, None).unwrap().eri_result_data)
            .tagged()
            .sequence_number
            .unwrap()
    });
    assert_eq!(numbers.map(Count::get), [u32::MAX - 1, u32::MAX, 1]);
    assert!(
        numbers[2].follows(numbers[0])
            && !numbers[0].follows(numbers[2])
            && !numbers[0].follows(numbers[0])
    );
}

#[test]
fn flags_stay_until_a_reset_which_leaves_its_own_mark() {
    let (authority, mut tag) = (Office::authority(), blank(Model::new(Level::Both)));
    let commission = |tag: &mut Tag, reset_security_flags| {
        authority
            .commission(
                tag,
                5,
                CommissioningData { reset_security_flags, ..authority.commissioning(Level::Both) },
            )
            .unwrap();
        flags(&authority, tag)
    };
    set(&mut tag, authority.data(5)).unwrap();
    assert_eq!(flags(&authority, &mut tag), Flags::NOT_COMMISSIONED);
    assert_eq!(commission(&mut tag, true), Flags::NONE);
    tag.detect(Flags::LOW_SUPPLY_VOLTAGE);
    assert_eq!(
        [commission(&mut tag, false), commission(&mut tag, true)],
        [Flags::LOW_SUPPLY_VOLTAGE, Flags::HAVE_BEEN_RESET]
    );
}

#[test]
fn withdrawal_is_proven_under_the_keys_that_it_removes_and_any_authority_may_commission_again() {
    let ((authority, mut tag), foreign) = (full(), Office::foreign());
    ask::<UpdateAccessControlList>(
        &mut tag,
        &authority.update(UpdateMode::Add, Some(foreign.entry())),
    )
    .unwrap();
    let receipt = ask::<WithdrawCommissioning>(&mut tag, &authority.sign(vin())).unwrap();
    assert_eq!(receipt.form(), Form { signed: true, enciphered: true });
    assert_eq!(authority.open(&receipt).content().historic_com_data.number, Count::FIRST);

    let after = read(&mut tag, None).unwrap();
    assert_eq!(
        (after.registration_authority, after.eri_result_data.form()),
        (None, Form::default())
    );
    assert_eq!(flags(&authority, &mut tag), Flags::NOT_COMMISSIONED);
    foreign.commission(&mut tag, 6, foreign.commissioning(Level::Both)).unwrap();
    let latest = foreign.open(&ask::<GetCiphertextHistoricComData>(&mut tag, &history(9)).unwrap());
    let list = foreign.open(
        &ask::<GetCleartextAccessControlListEntry>(&mut tag, &entry_for_holder("1234", 1)).unwrap(),
    );
    assert_eq!((latest.content().number.get(), list.content().out_of), (3, 0));
}

#[test]
fn transaction_that_fails_at_its_last_step_changes_nothing() {
    let ((authority, mut tag), foreign) = (full(), Office::foreign());
    let mut untouched = tag.clone();
    tag.memory_failing = true;
    set(&mut tag, authority.data(9)).unwrap_err();
    foreign.commission(&mut tag, 9, foreign.commissioning(Level::Both)).unwrap_err();
    ask::<UpdateAccessControlList>(
        &mut tag,
        &authority.update(UpdateMode::Add, Some(foreign.entry())),
    )
    .unwrap_err();
    ask::<WithdrawCommissioning>(&mut tag, &authority.sign(vin())).unwrap_err();
    let [after, before] = [&mut tag, &mut untouched]
        .map(|tag| authority.open(&read(tag, Some(foreign.id)).unwrap().eri_result_data));
    assert_eq!(after.tagged(), before.tagged());
}

#[test]
fn holder_is_locked_out_after_five_wrong_pins_until_the_next_commissioning() {
    let (authority, mut tag) = full();
    let admits = |tag: &mut Tag, credentials| {
        let argument = GetAuthenticatedEriDataArgument {
            credentials,
            challenge: count(7),
            include_additional_data: false,
        };
        ask::<GetAuthenticatedEriData>(tag, &argument)
            .map(|it| it.eri_result_data.form().to_string())
    };
    for (wrong_tries, outcome) in [
        (4, Ok("authenticated".into())),
        (4, Ok("authenticated".into())),
        (5, Err(IllegalHolderAccess)),
    ] {
        for _ in 0..wrong_tries {
            assert_eq!(admits(&mut tag, credentials("4321")), Err(IllegalHolderAccess));
            // Whoever does not know the vehicle learns nothing, and locks nobody out.
            assert_eq!(
                admits(
                    &mut tag,
                    ErtHolderCredentials { vehicle_id: other_vin(), ..credentials("1234") }
                ),
                Err(IllegalHolderAccess)
            );
        }
        assert_eq!(admits(&mut tag, credentials("1234")), outcome);
    }
    authority.commission(&mut tag, 5, authority.commissioning(Level::Both)).unwrap();
    assert!(admits(&mut tag, credentials("1234")).is_ok());
}

#[test]
fn commissioning_is_refused_if_it_is_replayed_or_older_than_the_data() {
    let (authority, mut tag) = full();
    ask::<WithdrawCommissioning>(&mut tag, &authority.sign(vin())).unwrap();
    let last = authority.open(&ask::<GetCiphertextHistoricComData>(&mut tag, &history(1)).unwrap());
    assert_eq!(ask::<CommissionErt>(&mut tag, &last.content().historic_record), Err(IllegalDate));

    let (authority, mut tag) = full();
    set(&mut tag, authority.data(9)).unwrap();
    assert_eq!(
        authority.commission(&mut tag, 8, authority.commissioning(Level::Both)),
        Err(IllegalDate)
    );
}
