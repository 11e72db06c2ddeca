//! Finding vehicles. Every condition is a range of an index.

use std::collections::BTreeSet;

use sqlx::{PgPool, Postgres, QueryBuilder};
use unicode_normalization::UnicodeNormalization;
use uuid::Uuid;
use wayside_etc::ObuId;
use wayside_proto::registration_authority::v1 as wire;
use wayside_runtime::{
    Error, Field, Line, Result,
    error::uuid,
    page::{MAX_SIZE, Page},
};

use super::OWN_PREFIX;

type Query = QueryBuilder<Postgres>;
/// Writes a statement that selects the ids of the vehicles which match a text.
type Select = fn(&mut Query, &str);

/// Less of a VIN or a serial than this says nothing, so a search for anything leaves them out.
const SHORTEST_NUMBER: usize = 4;
const MOST_WORDS: usize = 6;

/// In upper case and one width, without spaces or punctuation.
pub(crate) fn fold(text: &str) -> String {
    text.nfkc().filter(|c| c.is_alphanumeric()).flat_map(char::to_uppercase).collect()
}

fn words(name: &str) -> Vec<String> {
    // Latin accents go, and the voicing marks of kana stay.
    let plain = name.nfkd().filter(|&c| !matches!(c, '\u{300}'..'\u{370}' | '\'' | '’'));
    let unstruck =
        |c| "ØøŁłĐđ".chars().zip("OoLlDd".chars()).find(|it| it.0 == c).map_or(c, |it| it.1);
    String::from_iter(plain.map(unstruck).nfc())
        .split(|c: char| !c.is_alphanumeric())
        .map(fold)
        .filter(|it| !it.is_empty())
        .collect()
}

/// A name is found by the start of any of these. Chinese and Japanese have no
/// spaces between words, so there each character begins one.
pub(crate) fn words_of_name(name: &str) -> BTreeSet<String> {
    let mut words = words(name);
    if name.contains(|c| c >= '\u{2E80}') {
        let whole = words.concat();
        words.extend(whole.char_indices().map(|(at, _)| whole[at..].chars().take(32).collect()));
    }
    words.into_iter().collect()
}

/// A page of ids, in order.
pub(super) async fn find(
    database: &PgPool,
    it: &wire::ListVehiclesRequest,
    page: &Page<Uuid>,
) -> Result<Vec<Uuid>> {
    let mut query = Query::new("SELECT id FROM vehicles WHERE id > ");
    query.push_bind(page.after);
    let filters: [(_, _, Select); 5] = [
        ("vin", &it.vin, by_vin),
        ("plate", &it.plate, by_plate),
        ("holder", &it.holder, by_holder),
        ("serial", &it.serial, by_serial),
        ("q", &it.q, by_anything),
    ];
    for (field, text, select) in filters.into_iter().filter(|(_, text, _)| !text.is_empty()) {
        let Line::<200>(text) = text.parse().field(field)?;
        if fold(&text).len() < 2 {
            return Err(Error::invalid(field, "must have at least two letters or digits"));
        }
        query.push(" AND id = ANY (ARRAY(");
        select(&mut query, &text);
        query.push("))");
    }
    if !it.holder_id.is_empty() {
        query.push(
            " AND id IN (SELECT id FROM vehicle_records WHERE until IS NULL AND holder_id = ",
        );
        query.push_bind(uuid(&it.holder_id, "holder_id")?).push(")");
    }
    if it.ids.len() > MAX_SIZE as usize {
        return Err(Error::invalid("ids", format!("must be at most {MAX_SIZE}")));
    } else if !it.ids.is_empty() {
        query
            .push(" AND id = ANY(")
            .push_bind(it.ids.iter().map(|id| uuid(id, "ids")).collect::<Result<Vec<_>>>()?)
            .push(")");
    }
    query.push(" ORDER BY id LIMIT ").push_bind(page.limit());
    Ok(query.build_query_scalar().fetch_all(database).await?)
}

fn starts(query: &mut Query, column: &str, start: &str) {
    query
        .push(column)
        .push(" BETWEEN ")
        .push_bind(start)
        .push(" AND ")
        .push_bind(format!("{start}{}", char::MAX));
}

fn by_vin(query: &mut Query, text: &str) {
    let text = fold(text);
    let whole = text
        .strip_prefix(&fold(OWN_PREFIX))
        .map_or(text.clone(), |rest| format!("{OWN_PREFIX}{rest}"));
    starts(query, "SELECT id FROM vehicles WHERE vin", &whole);
    starts(query, " OR reverse(vin)", &String::from_iter(text.chars().rev()));
    starts(query, " OR chassis_number", &text);
}

fn by_plate(query: &mut Query, text: &str) {
    starts(query, "SELECT vehicle_id FROM vehicle_facts WHERE plate_key", &fold(text));
    starts(query, " OR reverse(plate_key)", &String::from_iter(fold(text).chars().rev()));
}

fn by_holder(query: &mut Query, text: &str) {
    query.push("SELECT id FROM vehicle_records WHERE until IS NULL");
    for word in words(text).iter().take(MOST_WORDS) {
        starts(query, " AND holder_id IN (SELECT holder_id FROM holder_words WHERE word", word);
        query.push(")");
    }
}

fn by_serial(query: &mut Query, text: &str) {
    let digits = text.parse::<ObuId>().map_or_else(|_| fold(text), |id| id.serial.to_string());
    let [least, most] = [format!("{digits:0<16}"), format!("{digits:F<16}")]
        .map(|it| u64::from_str_radix(&it, 16).ok().map(u64::to_be_bytes));
    query
        .push("SELECT vehicle_id FROM obus WHERE contract_serial BETWEEN ")
        .push_bind(least)
        .push(" AND ")
        .push_bind(most);
    query
        .push(" UNION ALL SELECT vehicle_id FROM tags WHERE upper(ert_number) = ")
        .push_bind(text.to_uppercase());
    query.push(" OR id = ").push_bind(text.parse::<Uuid>().ok());
}

fn by_anything(query: &mut Query, text: &str) {
    let id = text.parse::<Uuid>().ok();
    query
        .push("SELECT id FROM vehicle_records WHERE until IS NULL AND holder_id = ")
        .push_bind(id)
        .push(" UNION ALL SELECT ")
        .push_bind(id);
    let kinds: [Select; 4] = [by_plate, by_holder, by_vin, by_serial];
    for select in
        kinds.into_iter().take(if fold(text).chars().count() < SHORTEST_NUMBER { 2 } else { 4 })
    {
        select(query.push(" UNION ALL "), text);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_cut_into_what_people_would_type() {
        let cut = |name| Vec::from_iter(words_of_name(name)).join(" ");
        assert_eq!(cut("Müller-O'Neil Haulage"), "HAULAGE MULLER ONEIL");
        assert_eq!(cut("北 運輸"), "北 北運輸 輸 運輸");
        assert_eq!(cut("ｶﾞｽ"), "ガス ス");
        assert_eq!(fold("京ａ·12345"), "京A12345");
    }
}
