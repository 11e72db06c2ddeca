//! Errors as RFC 9457 problem details.

use std::fmt::Display;

use axum::{
    Json,
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use schemars::JsonSchema;
use serde::Serialize;
use tonic::{Code, Status};
use tonic_types::StatusExt;
use uuid::Uuid;
use wayside_runtime::error::{approval_needed, describe, is_passing};

pub(crate) type Result<T, E = Problem> = std::result::Result<T, E>;

/// RFC 9457.
#[derive(Debug, Serialize, JsonSchema)]
pub(crate) struct Problem {
    pub(crate) title: &'static str,
    status: u16,
    pub(crate) detail: String,
    /// The part of the request that is wrong.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) field: Option<String>,
    /// What the request would do, if all it lacks is a second person's approval.
    #[serde(skip)]
    pub(crate) unapproved: Option<String>,
}

impl Problem {
    pub(crate) fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        let title = status.canonical_reason().unwrap_or_default();
        Self {
            title,
            status: status.as_u16(),
            detail: detail.into(),
            field: None,
            unapproved: None,
        }
    }

    pub(crate) fn status(&self) -> StatusCode {
        StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }

    pub(crate) fn conflict(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::CONFLICT, detail)
    }

    pub(crate) fn forbidden(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, detail)
    }

    pub(crate) fn not_found(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, detail)
    }

    pub(crate) fn unauthorized(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, detail)
    }

    pub(crate) fn invalid(field: &str, problem: impl Display) -> Self {
        let problem = Self::new(StatusCode::UNPROCESSABLE_ENTITY, format!("{field}: {problem}"));
        Self { field: Some(field.into()), ..problem }
    }

    /// The cause goes to the log, and the caller gets an id to find it by.
    pub(crate) fn hidden(status: StatusCode, detail: &str, cause: &str) -> Self {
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
                Self { unapproved: approval_needed(&status), ..Self::conflict(status.message()) }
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

impl From<wayside_runtime::Error> for Problem {
    fn from(error: wayside_runtime::Error) -> Self {
        match error {
            wayside_runtime::Error::Internal(cause) => Self::internal(format!("{cause:#}")),
            other => Status::from(other).into(),
        }
    }
}

impl From<sqlx::Error> for Problem {
    fn from(error: sqlx::Error) -> Self {
        wayside_runtime::Error::from(error).into()
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let advice = match self.status() {
            StatusCode::UNAUTHORIZED => Some([(header::WWW_AUTHENTICATE, "Bearer")]),
            StatusCode::TOO_MANY_REQUESTS => Some([(header::RETRY_AFTER, "1")]),
            _ => None,
        };
        (self.status(), advice, [(header::CONTENT_TYPE, "application/problem+json")], Json(self))
            .into_response()
    }
}
