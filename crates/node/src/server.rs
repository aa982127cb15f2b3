//! The scheduler and the bridge, for the programs that host them.

pub mod bridge;

use crate::convert::{in_runtime, parse, promise};
use grain_net::server::Server;
use napi::Env;
use napi::bindgen_prelude::Object;
use napi_derive::napi;
use std::sync::Arc;
use std::time::Duration;

#[napi]
pub struct SchedulerServer(pub(crate) Arc<Server>);

#[napi]
impl SchedulerServer {
    #[napi(constructor, catch_unwind)]
    pub fn new(net_options: String, max_missions: Option<u32>) -> napi::Result<Self> {
        let options = parse(&net_options)?;
        in_runtime(|| Self(Arc::new(Server::start(max_missions.map(|max| max as usize), options))))
    }

    /// Resolves to the address that peers should dial.
    #[napi(catch_unwind, ts_return_type = "Promise<string>")]
    pub fn listen<'env>(&self, env: &'env Env, address: String) -> napi::Result<Object<'env>> {
        let server = self.0.clone();
        promise(env, async move { server.listen(&address).await })
    }

    /// Cuts every connection without dismissing the workers.
    #[napi(catch_unwind, ts_return_type = "Promise<void>")]
    pub fn abandon<'env>(&self, env: &'env Env) -> napi::Result<Object<'env>> {
        let server = self.0.clone();
        promise(env, async move {
            server.abandon().await;
            Ok(())
        })
    }

    /// Tells the workers to quit, and gives them `patience` milliseconds to hang up.
    #[napi(catch_unwind, ts_return_type = "Promise<void>")]
    pub fn close<'env>(&self, env: &'env Env, patience: u32) -> napi::Result<Object<'env>> {
        let server = self.0.clone();
        promise(env, async move {
            server.close(Duration::from_millis(patience.into())).await;
            Ok(())
        })
    }
}
