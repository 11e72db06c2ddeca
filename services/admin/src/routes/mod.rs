//! Every operation. The router, the OpenAPI description and the console's forms are made from this list.

mod billing;
mod clearing;
mod deny_list;
mod eri;
mod events;
mod export;
mod gateways;
mod health;
mod holder_export;
mod holders;
mod its;
mod keys;
mod obus;
mod settlement;
pub(crate) mod statement;
mod tariffs;
mod traffic;
mod vehicles;

use std::sync::LazyLock;

use crate::{api::Operation, approval, audit, sign_in};

pub(crate) static OPERATIONS: LazyLock<Vec<Operation>> = LazyLock::new(|| {
    let subjects = [
        vehicles::operations,
        holders::operations,
        obus::operations,
        tariffs::operations,
        gateways::operations,
        health::operations,
        deny_list::operations,
        events::operations,
        clearing::operations,
        billing::operations,
        settlement::operations,
        keys::operations,
        eri::operations,
        its::operations,
        traffic::operations,
        approval::routes::operations,
        audit::routes::operations,
        sign_in::session::operations,
        sign_in::user::operations,
    ];
    subjects.into_iter().flat_map(|operations| operations()).collect()
});

/// Fields of requests that are never shown again, nor while they are typed.
pub(crate) const SECRET_FIELDS: [&str; 5] =
    ["value", "pin", "card_number", "password", "new_password"];

const JSON: &str = "application/json";

/// A handler that passes one RPC's messages on as JSON. The answer is the whole response, the
/// field after the dot, or nothing. A request of `Wrapper { field: Type }` is the inner message.
macro_rules! rpc {
    (paged $client:ident.$rpc:ident($request:ident)) => {
        |context: $crate::api::Context, mut request: $request| async move {
            request.page = context.page.clone();
            Ok(axum::Json(context.$client().$rpc(request).await?.into_inner()))
        }
    };
    ($client:ident.$rpc:ident($request:ident)) => {
        |context: $crate::api::Context, request: $request| async move {
            Ok(axum::Json(context.$client().$rpc(request).await?.into_inner()))
        }
    };
    ($client:ident.$rpc:ident($request:ident) -> ()) => {
        |context: $crate::api::Context, request: $request| async move {
            Ok(context.$client().$rpc(request).await.map(drop)?)
        }
    };
    ($client:ident.$rpc:ident($request:ident).$field:ident) => {
        |context: $crate::api::Context, request: $request| async move {
            $crate::view::present(context.$client().$rpc(request).await?.into_inner().$field)
                .map(axum::Json)
        }
    };
    ($client:ident.$rpc:ident($wrapper:ident { $field:ident: $inner:ident })) => {
        |context: $crate::api::Context, inner: $inner| async move {
            let answer = context.$client().$rpc($wrapper { $field: Some(inner) }).await?;
            $crate::view::present(answer.into_inner().$field).map(axum::Json)
        }
    };
    ($client:ident.$rpc:ident($request:ident) -> $name:literal as $media_type:expr) => {
        |context: $crate::api::Context, request: $request| async move {
            let body = context.$client().$rpc(request).await?.into_inner().file.into();
            Ok($crate::api::File { media_type: $media_type, name: $name, body })
        }
    };
}

pub(crate) use rpc;
