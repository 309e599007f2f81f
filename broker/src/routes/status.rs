//! The state of the cluster, and of its security.

use axum::{Json, extract::State};
use ibis_protocol::broker::{AccessStatus, ClusterStatus};

use super::{Broker, Reply, check_active};

pub(super) async fn get_cluster(State(shared): Broker) -> Reply<ClusterStatus> {
    check_active(&shared)?;
    Ok(Json(shared.cluster().status(shared.now())))
}

pub(super) async fn get_access(State(shared): Broker) -> Reply<AccessStatus> {
    check_active(&shared)?;
    let (gate, cluster) = (shared.gate(), shared.cluster());
    let security = &gate.rules.security;
    Ok(Json(AccessStatus {
        authenticate: security.authenticate,
        trusts_local_user: security.trust_local_user,
        offers_tls: gate.tls.is_some(),
        requires_tls: security.tls_required,
        agents_without_credential: cluster.agents_that(|it| !it.has_credential),
        agents_with_old_credential: cluster.agents_that(|it| it.has_old_credential),
        agents_without_tls: cluster.agents_that(|it| !it.encrypted),
        warnings: gate.warnings.clone(),
    }))
}
