//! Errors as RFC 9457 problem details.

use std::fmt::Display;

use axum::{
    Json,
    extract::rejection::{BytesRejection, JsonRejection, PathRejection, QueryRejection},
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use serde::Serialize;
use tonic::{Code, Status};
use tonic_types::StatusExt;
use uuid::Uuid;
use wayside_runtime::error::{describe, is_passing};

pub(crate) type Result<T, E = Problem> = std::result::Result<T, E>;

#[derive(Debug, Serialize)]
pub(crate) struct Problem {
    title: &'static str,
    status: u16,
    detail: String,
    /// The part of the request that is wrong.
    #[serde(skip_serializing_if = "Option::is_none")]
    field: Option<String>,
}

impl Problem {
    pub(crate) fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        let title = status.canonical_reason().unwrap_or_default();
        Self { title, status: status.as_u16(), detail: detail.into(), field: None }
    }

    pub(crate) fn invalid(field: &str, problem: impl Display) -> Self {
        let problem = Self::new(StatusCode::UNPROCESSABLE_ENTITY, format!("{field}: {problem}"));
        Self { field: Some(field.into()), ..problem }
    }

    /// The cause goes to the log, and the caller gets an id to find it by.
    fn hidden(status: StatusCode, detail: &str, cause: &str) -> Self {
        let id = Uuid::now_v7();
        tracing::error!(%id, "{detail}: {cause}");
        Self::new(status, format!("{detail}; the log has the cause under {id}"))
    }

    pub(crate) fn internal(cause: impl Display) -> Self {
        Self::hidden(StatusCode::INTERNAL_SERVER_ERROR, "a service failed", &cause.to_string())
    }
}

impl From<Status> for Problem {
    fn from(status: Status) -> Self {
        match status.code() {
            Code::InvalidArgument => {
                let violation =
                    status.get_details_bad_request().and_then(|mut it| it.field_violations.pop());
                let problem = Self::new(StatusCode::UNPROCESSABLE_ENTITY, status.message());
                Self { field: violation.map(|violation| violation.field), ..problem }
            }
            Code::NotFound => Self::new(StatusCode::NOT_FOUND, status.message()),
            Code::AlreadyExists | Code::FailedPrecondition => {
                Self::new(StatusCode::CONFLICT, status.message())
            }
            _ if is_passing(&status) => Self::hidden(
                StatusCode::SERVICE_UNAVAILABLE,
                "a service is unavailable",
                &describe(&status),
            ),
            _ => Self::internal(describe(&status)),
        }
    }
}

macro_rules! from_rejections {
    ($($rejection:ty),*) => {$(
        impl From<$rejection> for Problem {
            fn from(rejection: $rejection) -> Self {
                Self::new(rejection.status(), rejection.body_text())
            }
        }
    )*};
}

from_rejections!(BytesRejection, JsonRejection, PathRejection, QueryRejection);

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        (status, [(header::CONTENT_TYPE, "application/problem+json")], Json(self)).into_response()
    }
}
