//! The server behind `grain bridge`.

use crate::convert::promise;
use grain_net::transport::bridge::{BridgeLimits, BridgeServer};
use napi::Env;
use napi::bindgen_prelude::Object;
use napi_derive::napi;
use parking_lot::Mutex;
use std::sync::Arc;

#[napi]
pub struct Bridge {
    limits: BridgeLimits,
    server: Arc<Mutex<Option<BridgeServer>>>,
}

#[napi]
impl Bridge {
    #[napi(constructor, catch_unwind)]
    pub fn new(max_rooms: Option<u32>, max_relays: Option<u32>) -> Self {
        let usual = BridgeLimits::default();
        let rooms = max_rooms.map_or(usual.rooms, |max| max as usize);
        let relays = max_relays.map_or(usual.relays, |max| max as usize);
        Bridge { limits: BridgeLimits { rooms, relays, ..usual }, server: Arc::default() }
    }

    /// Resolves to the `host:port` that parties should use.
    #[napi(catch_unwind, ts_return_type = "Promise<string>")]
    pub fn listen<'env>(&self, env: &'env Env, address: String) -> napi::Result<Object<'env>> {
        let (slot, limits) = (self.server.clone(), self.limits.clone());
        promise(env, async move {
            let server = BridgeServer::start(&address, limits).await?;
            Ok(slot.lock().insert(server).endpoint().to_string())
        })
    }

    #[napi(catch_unwind, ts_return_type = "Promise<void>")]
    pub fn close<'env>(&self, env: &'env Env) -> napi::Result<Object<'env>> {
        let server = self.server.lock().take();
        promise(env, async move {
            if let Some(server) = server {
                server.close().await;
            }
            Ok(())
        })
    }
}
