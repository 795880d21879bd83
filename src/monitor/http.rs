//! The read-only HTTP side: the dashboard, its state, metrics and health.

use super::board::Board;
use super::metrics;
use super::service::Query;
use crate::error::{Error, Result};
use crate::plant::model::Http;
use axum::Router;
use axum::extract::{Path, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{Next, from_fn};
use axum::response::{IntoResponse, Json, Response};
use axum::routing::get;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::net::TcpListener;
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio_util::sync::CancellationToken;

const DEFAULT: ([u8; 4], u16) = ([127, 0, 0, 1], 8061);
/// However many browsers ask, the engine is asked no more often than this.
const FRESH_FOR: Duration = Duration::from_millis(100);
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; connect-src 'self'; img-src data:";

/// Each route, its type, and the file.
const ASSETS: [[&str; 3]; 7] = [
    [
        "/",
        "text/html; charset=utf-8",
        include_str!("dashboard/index.html"),
    ],
    [
        "/dashboard.css",
        "text/css",
        include_str!("dashboard/dashboard.css"),
    ],
    [
        "/dashboard.js",
        SCRIPT,
        include_str!("dashboard/dashboard.js"),
    ],
    [
        "/elements.js",
        SCRIPT,
        include_str!("dashboard/elements.js"),
    ],
    [
        "/contract.js",
        SCRIPT,
        include_str!("dashboard/contract.js"),
    ],
    ["/path.js", SCRIPT, include_str!("dashboard/path.js")],
    ["/alarms.js", SCRIPT, include_str!("dashboard/alarms.js")],
];
const SCRIPT: &str = "text/javascript";

struct Source {
    queries: mpsc::Sender<Query>,
    latest: Mutex<Option<(Instant, Arc<Board>)>>,
}

pub async fn board(queries: &mpsc::Sender<Query>) -> Option<Board> {
    let (reply, answer) = oneshot::channel();
    queries.try_send(Query::Board(reply)).ok()?;
    tokio::time::timeout(Duration::from_secs(2), answer)
        .await
        .ok()?
        .ok()
}

impl Source {
    async fn board(&self) -> Result<Arc<Board>, (StatusCode, &'static str)> {
        let mut latest = self.latest.lock().await;
        if latest
            .as_ref()
            .is_none_or(|(taken, _)| taken.elapsed() > FRESH_FOR)
        {
            *latest = board(&self.queries)
                .await
                .map(|board| (Instant::now(), Arc::new(board)));
        }
        latest.as_ref().map(|(_, board)| board.clone()).ok_or((
            StatusCode::SERVICE_UNAVAILABLE,
            "the monitor does not answer\n",
        ))
    }
}

/// The monitor's own health. A plant that breaks its contracts is what `/metrics` is for.
fn health(board: &Board) -> (StatusCode, &'static str) {
    match board {
        Board {
            learning: Some(_), ..
        } => (
            StatusCode::SERVICE_UNAVAILABLE,
            "the thresholds are still being learnt\n",
        ),
        Board { ready: false, .. } => (
            StatusCode::SERVICE_UNAVAILABLE,
            "not every device has its observers yet\n",
        ),
        Board {
            journal_ok: Some(false),
            ..
        } => (
            StatusCode::SERVICE_UNAVAILABLE,
            "the journal cannot be written\n",
        ),
        _ => (StatusCode::OK, "ok\n"),
    }
}

/// The latest event of a folded line, with its item's timeline if it has one.
fn alarm(board: &Board, id: u64) -> Result<Response, (StatusCode, &'static str)> {
    let line = board.folded.iter().find(|line| line.id == id);
    let line = line.ok_or((StatusCode::NOT_FOUND, "that alarm is no longer kept\n"))?;
    let timeline = line.timeline.as_deref().unwrap_or_default();
    Ok(Json(serde_json::json!({ "event": line.latest, "timeline": timeline })).into_response())
}

async fn guard(request: Request, next: Next) -> Response {
    let mut response = next.run(request).await;
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    response
}

/// Returns where it listens, if it does.
pub async fn serve(
    setting: &Http,
    queries: mpsc::Sender<Query>,
    stop: CancellationToken,
) -> Result<Option<SocketAddr>> {
    let address = match setting {
        Http::Off => return Ok(None),
        Http::Default => DEFAULT.into(),
        Http::At(address) => *address,
    };
    let listener = match TcpListener::bind(address).await {
        Ok(listener) => listener,
        Err(cause) if *setting == Http::Default => {
            tracing::warn!(
                "no dashboard: cannot listen on {address}: {cause}; `http` under [monitor] sets the address"
            );
            return Ok(None);
        }
        Err(cause) => {
            return Err(Error::system(format!(
                "cannot serve the dashboard on {address}: {cause}"
            )));
        }
    };
    let typed = |kind: &'static str| [(header::CONTENT_TYPE, kind)];
    type From = State<Arc<Source>>;
    let mut router = Router::new();
    for [route, kind, text] in ASSETS {
        router = router.route(route, get(move || async move { (typed(kind), text) }));
    }
    let router = router
        .route(
            "/alarms/{id}",
            get(async |source: From, Path(id)| {
                source.board().await.and_then(|board| alarm(&board, id))
            }),
        )
        .route(
            "/state",
            get(async |source: From| source.board().await.map(Json)),
        )
        .route(
            "/healthz",
            get(async |source: From| source.board().await.map(|board| health(&board))),
        )
        .route(
            "/metrics",
            get(async move |source: From| {
                source.board().await.map(|board| {
                    (typed(metrics::CONTENT_TYPE), metrics::render(&board)).into_response()
                })
            }),
        )
        .layer(from_fn(guard))
        .with_state(Arc::new(Source {
            queries,
            latest: Mutex::new(None),
        }));
    let bound = listener.local_addr().ok();
    tokio::spawn(stop.run_until_cancelled_owned(axum::serve(listener, router).into_future()));
    Ok(bound)
}
