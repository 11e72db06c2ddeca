//! Routes that pass one RPC's messages on as JSON. The files in `proto/` describe their fields.

use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};
use wayside_proto::types::v1::Page;

use crate::problem::{Problem, Result};

/// A handler for one RPC. The request is the query, the body or nothing, with the field in braces
/// taken from the path. The answer is the field after the arrow, or else the whole response.
macro_rules! pass {
    ($client:ident.$rpc:ident(query: $request:ident)) => {
        async |services: State, query: Query<Vec<(String, String)>>| {
            let (mut request, page): ($request, _) = filter_and_page(query?.0)?;
            request.page = Some(page);
            pass!(@answer OK, services.$client().$rpc(request))
        }
    };
    ($client:ident.$rpc:ident(body: $request:ident) => $status:ident $($field:ident)?) => {
        async |services: State, body: Body<$request>| {
            pass!(@answer $status, services.$client().$rpc(body?.0) $(, $field)?)
        }
    };
    ($client:ident.$rpc:ident(body: $request:ident { $id:ident }) => $status:ident $($field:ident)?) => {
        async |services: State, path: Path<_>, body: Body<$request>| {
            let Json(mut request) = body?;
            take_from_path(&mut request.$id, path?.0, stringify!($id))?;
            pass!(@answer $status, services.$client().$rpc(request) $(, $field)?)
        }
    };
    ($client:ident.$rpc:ident($request:ident { $id:ident $(, ..$rest:expr)? }) => $status:ident $($field:ident)?) => {
        async |services: State, path: Path<_>| {
            pass!(@answer $status, services.$client().$rpc($request { $id: path?.0 $(, ..$rest)? }) $(, $field)?)
        }
    };
    ($client:ident.$rpc:ident($request:ident {}) => $status:ident $($field:ident)?) => {
        async |services: State| pass!(@answer $status, services.$client().$rpc($request {}) $(, $field)?)
    };
    (@answer NO_CONTENT, $call:expr) => {
        $call.await.map(|_| StatusCode::NO_CONTENT).map_err(Problem::from)
    };
    (@answer $status:ident, $call:expr) => {
        Result::<_>::Ok((StatusCode::$status, Json($call.await?.into_inner())))
    };
    (@answer $status:ident, $call:expr, $field:ident) => {
        Result::<_>::Ok((StatusCode::$status, Json(present($call.await?.into_inner().$field)?)))
    };
}

pub(super) use pass;

pub(super) fn take_from_path<T: Default + PartialEq>(
    field: &mut T,
    value: T,
    name: &str,
) -> Result<()> {
    if *field != T::default() && *field != value {
        return Err(Problem::invalid(name, "differs from the one in the path"));
    }
    *field = value;
    Ok(())
}

pub(super) fn filter_and_page<T: DeserializeOwned>(
    query: Vec<(String, String)>,
) -> Result<(T, Page)> {
    let (mut filter, mut page) = (Map::new(), Page::default());
    for (name, value) in query {
        match name.as_str() {
            "page_size" => {
                page.size = value.parse().map_err(|error| Problem::invalid(&name, error))?
            }
            "page_token" => page.token = value,
            _ => {
                // By itself, so that an error can name it.
                T::deserialize(json!({ &name: value }))
                    .map_err(|error| Problem::invalid(&name, error))?;
                filter.insert(name, value.into());
            }
        }
    }
    Ok((T::deserialize(Value::Object(filter)).map_err(Problem::internal)?, page))
}
