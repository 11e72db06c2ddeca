//! Every error code that clause 6 gives a transaction.

use std::collections::BTreeSet;

use wayside_eri::{ErrorCode::*, UpdateMode::*, per::Per, transaction::*, *};
use wayside_simulator::{Level, Model, Tag};

use crate::office::*;

/// Requires an error of a copy of a tag, and notes that the transaction has given it.
struct Cases(BTreeSet<ErrorCode>);

impl Cases {
    /// A malformed argument is the first case of every transaction.
    fn of<T: Transaction>(tag: &Tag) -> Self {
        let answer = tag.clone().transact(&Request::with_encoded(T::CODE, vec![0xFF]).to_per());
        assert_eq!(
            Response::from_per(&answer.unwrap()),
            Ok(Response::Error { code: T::CODE, error: IllegalArgument })
        );
        Self([IllegalArgument].into())
    }

    #[track_caller]
    fn gives<T: Transaction>(&mut self, error: ErrorCode, tag: &Tag, argument: T::Argument) {
        assert_eq!(ask::<T>(&mut tag.clone(), &argument).err(), Some(error));
        self.0.insert(error);
    }

    #[track_caller]
    fn cover<T: Transaction>(self, but: &[ErrorCode]) {
        assert_eq!(
            Vec::from_iter(T::ERRORS.iter().copied().filter(|error| !self.0.contains(error))),
            but,
            "{}",
            T::NAME
        );
    }
}

struct World {
    authority: Office,
    /// The same, with a certificate from another root.
    impostor: Office,
    blank: Tag,
    customized: Tag,
    commissioned: Tag,
    withdrawn: Tag,
    failing: Tag,
}

fn world() -> World {
    let (authority, blank) = (Office::authority(), blank(Model::new(Level::Both)));
    let (commissioned, mut customized) = (authority.tag(Model::new(Level::Both)), blank.clone());
    set(&mut customized, Office::maker().data(5)).unwrap();
    let (mut withdrawn, mut failing) = (commissioned.clone(), commissioned.clone());
    ask::<WithdrawCommissioning>(&mut withdrawn, &authority.sign(vin())).unwrap();
    failing.memory_failing = true;
    World {
        authority,
        impostor: Office::authority().recertified(&key(), |_| {}),
        blank,
        customized,
        commissioned,
        withdrawn,
        failing,
    }
}

fn spoilt<T>(mut it: BoeAuthenticated<T>, spoil: fn(&mut Signed<T>)) -> Written<T> {
    spoil(&mut it.signed_parameter);
    Written::Authenticated(it.into())
}

fn forge<T>(signed: &mut Signed<T>) {
    signed.signature.0[9] ^= 1;
}

#[test]
fn reading_gives_each_of_its_errors() {
    fn only<T: Transaction>(error: ErrorCode, tag: &Tag, argument: T::Argument) {
        let mut cases = Cases::of::<T>(tag);
        cases.gives::<T>(error, tag, argument);
        cases.cover::<T>(&[]);
    }
    let World { blank, customized, commissioned, withdrawn, failing, .. } = world();
    let (challenge, include_additional_data, holder) =
        (count(7), false, || entry_for_holder("1234", 1));
    only::<GetEriData>(
        NotCustomized,
        &blank,
        GetEriDataArgument { on_behalf_of: None, challenge, include_additional_data },
    );
    only::<GetAuthenticatedEriData>(
        NotCustomized,
        &blank,
        GetAuthenticatedEriDataArgument {
            credentials: credentials("1234"),
            challenge,
            include_additional_data,
        },
    );
    only::<GetCiphertextHistoricEriData>(NotCustomized, &blank, history(1));
    only::<GetCleartextHistoricEriData>(NotCustomized, &blank, holder());
    only::<GetCiphertextHistoricComData>(NotCommissioned, &customized, history(1));
    only::<GetCleartextHistoricComData>(NotCommissioned, &withdrawn, holder());
    Cases::of::<GetPublicCertificateVerificationKeyId>(&blank)
        .cover::<GetPublicCertificateVerificationKeyId>(&[]);
    Cases::of::<GetCiphertextAccessControlListEntry>(&blank)
        .cover::<GetCiphertextAccessControlListEntry>(&[]);
    Cases::of::<GetErtCapabilities>(&blank).cover::<GetErtCapabilities>(&[]);

    type T = GetCleartextAccessControlListEntry;
    let (mut cases, mut no_vin) = (Cases::of::<T>(&commissioned), holder());
    no_vin.credentials.vehicle_id = "SHORT".parse().unwrap();
    cases.gives::<T>(IllegalVehicleId, &commissioned, no_vin);
    cases.gives::<T>(IllegalHolderAccess, &commissioned, entry_for_holder("4321", 1));
    cases.gives::<T>(OtherError, &failing, holder());
    cases.cover::<T>(&[]);
}

#[test]
fn set_eri_data_gives_each_of_its_errors() {
    let World { authority, impostor, blank, commissioned, withdrawn, failing, .. } = world();
    let small = crate::office::blank(Model { max_argument_octets: 100, ..Model::new(Level::Both) });
    let data = |id: &str| authority.dated(6, EriData::new(id.parse().unwrap(), None));
    let good = data("TEST0000000000001");
    let mut cases = Cases::of::<SetEriData>(&blank);
    for (error, tag, written) in [
        (IllegalArgument, &blank, Written::NotAuthenticated(good.clone())),
        (IllegalVehicleId, &blank, authority.sign(data("TEST000000000000O"))),
        (IllegalVehicleId, &commissioned, authority.sign(data("TEST0000000000002"))),
        (IllegalCertificate, &blank, impostor.data(6)),
        (IllegalCertificate, &blank, Office::new("NO-2", EntityRole::Authority).data(6)),
        (IllegalCertificate, &commissioned, Office::foreign().sign(good.clone())),
        (IllegalSignature, &blank, spoilt(authority.authenticate(good.clone()), forge)),
        (IllegalDate, &commissioned, authority.data(4)),
        (IllegalDate, &blank, authority.data(21)),
        (IllegalDate, &blank, authority.sign(Dated { valid_thru: Some(day(5)), ..good })),
        (NotCommissioned, &withdrawn, authority.data(6)),
        (ResourceLimitExceeded, &small, authority.data(6)),
        (OtherError, &failing, authority.data(6)),
    ] {
        cases.gives::<SetEriData>(error, tag, SetEriDataArgument::ClearTextArgument(written));
    }
    cases.cover::<SetEriData>(&[]);
}

#[test]
fn asking_for_the_tags_key_gives_each_of_its_errors() {
    let World { authority, impostor, customized, failing, .. } = world();
    let mut forged = authority.authenticate(vin());
    forge(&mut forged.signed_parameter);
    let mut cases = Cases::of::<GetPublicEnciphermentKeyErt>(&customized);
    for (error, tag, argument) in [
        (IllegalVehicleId, &customized, authority.authenticate(other_vin())),
        (IllegalCertificate, &customized, impostor.authenticate(other_vin())),
        (IllegalSignature, &customized, forged),
        (IllegalEntity, &customized, Office::maker().authenticate(vin())),
        (
            NoDeciphermentCapability,
            &authority.tag(Model::new(Level::ReadWrite)),
            authority.authenticate(vin()),
        ),
        (OtherError, &failing, authority.authenticate(vin())),
    ] {
        cases.gives::<GetPublicEnciphermentKeyErt>(error, tag, argument);
    }
    cases.cover::<GetPublicEnciphermentKeyErt>(&[]);
}

#[test]
fn commissioning_gives_each_of_its_errors() {
    let World { authority, impostor, blank, commissioned: tag, failing, .. } = world();
    let good = || authority.dated(6, authority.commissioning(Level::Both));
    let with = |change: fn(&mut CommissioningData)| {
        let mut dated = good();
        change(&mut dated.to_be_dated);
        authority.sign(dated)
    };
    let spoil = |spoil| spoilt(authority.authenticate(good()), spoil);
    let mut small =
        crate::office::blank(Model { max_argument_octets: 300, ..Model::new(Level::Both) });
    set(&mut small, authority.data(5)).unwrap();
    let mut cases = Cases::of::<CommissionErt>(&tag);
    for (error, tag, argument) in [
        (IllegalArgument, &tag, Written::NotAuthenticated(good())),
        (IllegalArgument, &tag, with(|it| it.encipherment_key_id = None)),
        (IllegalArgument, &tag, with(|it| it.public_verification_key_certificate = None)),
        (IllegalArgument, &tag, with(|it| it.private_data.as_mut().unwrap().ciphertext.0[0] ^= 1)),
        (IllegalVehicleId, &tag, with(|it| it.vehicle_id = other_vin())),
        (IllegalCertificate, &tag, impostor.sign(good())),
        (IllegalSignature, &tag, spoil(forge)),
        (IllegalEntity, &tag, Office::new("NO-1", EntityRole::Manufacturer).sign(good())),
        (IllegalEntity, &tag, with(|it| it.registration_authority = "SE-1".parse().unwrap())),
        (IllegalDate, &tag, authority.sign(Dated { date: day(4), ..good() })),
        (NotCustomized, &blank, with(|_| {})),
        (ResourceLimitExceeded, &small, with(|_| {})),
        (NoEnciphermentCapability, &authority.tag(Model::new(Level::Authentication)), with(|_| {})),
        (NoSigningCapability, &authority.tag(Model::new(Level::Confidentiality)), with(|_| {})),
        (
            SecretKeyEncryptionAlgorithmNotSupported,
            &tag,
            with(|it| {
                it.private_data.as_mut().unwrap().secret_key_encryption_algorithm =
                    SecretKeyAlgorithm::UNKNOWN
            }),
        ),
        (
            PublicKeyEncryptionAlgorithmNotSupported,
            &tag,
            with(|it| {
                it.private_data.as_mut().unwrap().public_key_encryption_algorithm =
                    PublicKeyAlgorithm::UNKNOWN
            }),
        ),
        (
            HashingAlgorithmNotSupported,
            &tag,
            spoil(|it| it.hashing_algorithm = HashingAlgorithm::UNKNOWN),
        ),
        (
            SigningAlgorithmNotSupported,
            &tag,
            spoil(|it| it.signature_algorithm = PublicKeyAlgorithm::UNKNOWN),
        ),
        (OtherError, &failing, with(|_| {})),
    ] {
        cases.gives::<CommissionErt>(error, tag, argument);
    }
    cases.cover::<CommissionErt>(&[]);
}

#[test]
fn withdrawing_gives_each_of_its_errors() {
    let World { authority, impostor, blank, commissioned: tag, withdrawn, failing, .. } = world();
    let expired = Office::authority().recertified(&TOP_LEVEL, |it| it.valid_thru = day(4));
    let mut cases = Cases::of::<WithdrawCommissioning>(&tag);
    for (error, tag, argument) in [
        (IllegalArgument, &tag, Written::NotAuthenticated(vin())),
        (IllegalVehicleId, &tag, authority.sign(other_vin())),
        (IllegalCertificate, &tag, impostor.sign(vin())),
        (IllegalSignature, &tag, spoilt(authority.authenticate(vin()), forge)),
        (IllegalEntity, &tag, Office::foreign().sign(vin())),
        (IllegalDate, &tag, expired.sign(vin())),
        (NotCustomized, &blank, authority.sign(vin())),
        (NotCommissioned, &withdrawn, authority.sign(vin())),
        (OtherError, &failing, authority.sign(vin())),
    ] {
        cases.gives::<WithdrawCommissioning>(error, tag, argument);
    }
    cases.cover::<WithdrawCommissioning>(&[]);
}

#[test]
fn updating_the_list_gives_each_of_its_errors_but_illegal_date() {
    let World { authority, commissioned: tag, withdrawn, failing, .. } = world();
    let (entry, add) =
        (|| Some(authority.entry()), || authority.update(Add, Some(authority.entry())));
    let no_vin =
        ErtHolderCredentials { vehicle_id: "SHORT".parse().unwrap(), ..credentials("1234") };
    let mut cases = Cases::of::<UpdateAccessControlList>(&tag);
    for (error, tag, argument) in [
        (IllegalArgument, &tag, authority.update(Add, None)),
        (IllegalArgument, &tag, authority.update(Delete, entry())),
        (IllegalVehicleId, &tag, holder_update(no_vin, Add, entry())),
        (IllegalSignature, &tag, Office::authority().update(Add, entry())),
        (IllegalHolderAccess, &tag, holder_update(credentials("4321"), Add, entry())),
        (NoEntry, &tag, authority.update(Delete, Some(AccessControlEntry::of(authority.id)))),
        (
            ResourceLimitExceeded,
            &authority.tag(Model { authorities: 0, ..Model::new(Level::Both) }),
            add(),
        ),
        (NoEnciphermentCapability, &withdrawn, add()),
        (OtherError, &failing, add()),
    ] {
        cases.gives::<UpdateAccessControlList>(error, tag, argument);
    }
    // Its argument has no date.
    cases.cover::<UpdateAccessControlList>(&[IllegalDate]);
}
