use super::*;

fn page(since: u64, version: u64, denied: &[u8], lifted: &[u8], size: u64) -> Page {
    let packed = |bytes: &[u8]| bytes.iter().flat_map(|&byte| [byte; 16]).collect();
    Page {
        since,
        version,
        denied: packed(denied),
        lifted: packed(lifted),
        size,
        ..Default::default()
    }
}

async fn update(list: &DenyList, pages: &[Page]) -> anyhow::Result<()> {
    let mut update = list.begin(&pages[0]).await?;
    for page in pages {
        update.apply(page).await?;
    }
    update.commit(pages[0].size).await
}

async fn members(list: &DenyList) -> Vec<u8> {
    let mut members = Vec::new();
    for byte in 0..8 {
        members.extend(list.contains([byte; 16].into()).await.unwrap().then_some(byte));
    }
    members
}

#[tokio::test]
async fn whole_lists_and_deltas_apply_at_once_or_not_at_all() {
    let folder = tempfile::tempdir().unwrap();
    let list = DenyList::open(folder.path()).await.unwrap();
    update(&list, &[page(0, 10, &[0, 1], &[], 3), page(0, 10, &[2], &[], 3)]).await.unwrap();
    update(&list, &[page(10, 20, &[2, 3], &[1, 7], 3)]).await.unwrap();

    let cut = Page { denied: vec![4; 20], ..page(20, 30, &[], &[], 4) };
    for (pages, cause) in [
        (vec![page(0, 19, &[4], &[], 1)], "version 19 is stale, since 20 is held"),
        (vec![page(10, 30, &[4], &[], 4)], "it builds on version 10"),
        (vec![page(0, 30, &[4, 5], &[], 3)], "it gives 2 OBUs of 3"),
        (vec![page(20, 30, &[4], &[], 5), page(20, 31, &[5], &[], 5)], "different versions"),
        (vec![cut], "ends in the middle of an OBU"),
    ] {
        let error = update(&list, &pages).await.unwrap_err().to_string();
        assert!(error.ends_with(cause), "{error}");
        assert_eq!((list.version().await.unwrap(), members(&list).await), (20, vec![0, 2, 3]));
    }

    let whole = page(0, 30, &[6], &[], 1);
    let mut unfinished = list.begin(&whole).await.unwrap();
    unfinished.apply(&whole).await.unwrap();
    assert_eq!(members(&list).await, [0, 2, 3]);
    unfinished.commit(1).await.unwrap();
    assert_eq!(members(&list).await, [6]);
}

#[tokio::test]
async fn damage_that_a_look_up_meets_is_mended_by_the_next_whole_list() {
    let folder = tempfile::tempdir().unwrap();
    let list = DenyList::open(folder.path()).await.unwrap();
    update(&list, &[page(0, 10, &[1], &[], 1)]).await.unwrap();
    list.clear_up(&anyhow::anyhow!("so that the file holds it all")).await;
    let mut bytes = fs::read(folder.path().join(FILE)).unwrap();
    bytes[4096..8192].fill(0xEE);
    fs::write(folder.path().join(FILE), bytes).unwrap();

    let list = DenyList::open(folder.path()).await.unwrap();
    assert!(list.contains([1; 16].into()).await.is_err() && list.is_damaged());
    update(&list, &[page(0, 10, &[1], &[], 1)]).await.unwrap();
    assert_eq!((members(&list).await, list.is_damaged()), (vec![1], false));
}

#[tokio::test]
async fn damaged_file_is_replaced_by_an_empty_list() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(FILE), [0xEE; 8192]).unwrap();
    assert_eq!(DenyList::open(folder.path()).await.unwrap().version().await.unwrap(), 0);
}
