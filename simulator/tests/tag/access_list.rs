//! The access control list.

use wayside_eri::{ErrorCode::*, UpdateMode::*, transaction::*, *};
use wayside_simulator::{Level, Model, Tag};

use crate::office::*;

fn by_holder(
    tag: &mut Tag,
    mode: UpdateMode,
    entry: Option<AccessControlEntry>,
) -> Result<(), ErrorCode> {
    ask::<UpdateAccessControlList>(tag, &holder_update(credentials("1234"), mode, entry))
}

/// As the holder sees it, with a star on the authority's.
fn listed(authority: &Office, tag: &mut Tag) -> Vec<String> {
    let mut entry = |number| {
        authority
            .open(
                &ask::<GetCleartextAccessControlListEntry>(tag, &entry_for_holder("1234", number))
                    .unwrap(),
            )
            .content()
            .clone()
    };
    let name = |it: AccessControlListEntry| {
        it.holder_entry
            .map_or_else(|| format!("*{}", it.authority_entry.unwrap().id), |it| it.id.to_string())
    };
    (1..=entry(1).out_of).map(|number| name(entry(number))).collect()
}

#[test]
fn read_is_sealed_for_a_listed_reader_and_otherwise_for_the_authority() {
    let (authority, police) = (Office::authority(), Office::new("NO-2", EntityRole::Authority));
    let mut tag = authority.tag(Model::new(Level::Both));
    let opens = |tag: &mut Tag| {
        let result = read(tag, Some(police.id)).unwrap().eri_result_data;
        let sealed = result.sealed().unwrap();
        (
            sealed.encipherment_key_id,
            authority.key.decipher(sealed).is_ok(),
            police.key.decipher(sealed).is_ok(),
        )
    };
    assert_eq!(opens(&mut tag), (1, true, false));
    ask::<UpdateAccessControlList>(&mut tag, &authority.update(Add, Some(police.entry()))).unwrap();
    assert_eq!(opens(&mut tag), (3, false, true));
    // A holder cannot blind the police by listing another key under their id.
    by_holder(&mut tag, Add, Some(Office::new("NO-2", EntityRole::ServiceProvider).entry()))
        .unwrap();
    assert_eq!(opens(&mut tag), (3, false, true));
}

#[test]
fn authority_and_holder_each_change_only_their_own_entries() {
    let (authority, police, garage) = (Office::authority(), Office::foreign(), Office::maker());
    let mut tag = authority.tag(Model::new(Level::Both));
    let by_authority = |tag: &mut Tag, mode, entry| {
        ask::<UpdateAccessControlList>(tag, &authority.update(mode, entry))
    };
    for _ in 0..2 {
        by_authority(&mut tag, Add, Some(police.entry())).unwrap();
        by_holder(&mut tag, Add, Some(garage.entry())).unwrap();
    }
    assert_eq!(by_holder(&mut tag, Delete, Some(AccessControlEntry::of(police.id))), Err(NoEntry));
    assert_eq!(
        by_authority(&mut tag, Delete, Some(AccessControlEntry::of(garage.id))),
        Err(NoEntry)
    );
    assert_eq!(listed(&authority, &mut tag), ["*SE-1", "DE-9"]);

    let last = CiphertextEntryArgument { challenge: count(7), number: count(9) };
    let shown = authority
        .open(&ask::<GetCiphertextAccessControlListEntry>(&mut tag, &last).unwrap())
        .content()
        .clone();
    assert_eq!(
        shown,
        AccessControlListEntry {
            number: 1,
            out_of: 1,
            authority_entry: Some(police.entry()),
            holder_entry: None
        }
    );

    by_holder(&mut tag, DeleteAllAndAdd, None).unwrap();
    assert_eq!(listed(&authority, &mut tag), ["*SE-1"]);
    by_authority(&mut tag, DeleteAllAndAdd, Some(garage.entry())).unwrap();
    assert_eq!(listed(&authority, &mut tag), ["*DE-9"]);
}

#[test]
fn each_part_of_the_list_and_the_whole_have_a_limit() {
    let authority = Office::authority();
    let mut tag = authority.tag(Model {
        list_entries: 3,
        authorities: 2,
        service_providers: 2,
        max_string_octets: count(3),
        ..Model::new(Level::Both)
    });
    let entry = |number: u8| {
        Some(AccessControlEntry {
            id: format!("NO-{number}").parse().unwrap(),
            ..authority.entry()
        })
    };
    let outcomes = [1, 2, 3].map(|number| {
        ask::<UpdateAccessControlList>(&mut tag, &authority.update(Add, entry(number)))
    });
    assert_eq!(outcomes, [Ok(()), Ok(()), Err(ResourceLimitExceeded)]);
    assert_eq!(
        [4, 5].map(|number| by_holder(&mut tag, Add, entry(number))),
        [Ok(()), Err(ResourceLimitExceeded)]
    );
    let long_name = entry(6).map(|it| AccessControlEntry { name: "Long".parse().ok(), ..it });
    assert_eq!(by_holder(&mut tag, DeleteAllAndAdd, long_name), Err(ResourceLimitExceeded));
    assert_eq!(listed(&authority, &mut tag), ["*NO-1", "*NO-2", "NO-4"]);
}
