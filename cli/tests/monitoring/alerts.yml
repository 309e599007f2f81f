# For `promtool test rules`. Each check lists all that is firing, so the rest is shown to be quiet.
rule_files:
  - ../../../conf/prometheus/ibis-alerts.yml

tests:
  - name: an agent that stays down, but not one that restarts, nor another job's target
    interval: 1m
    input_series:
      - {series: 'up{job="ibis", instance="bad"}', values: 0x10 1x10}
      - {series: 'up{job="ibis", instance="restarted"}', values: 1 0 0 0 1x17}
      - {series: 'up{job="node", instance="other"}', values: 0x20}
    promql_expr_test:
      - eval_time: 4m
        expr: &firing count by (alertname, instance) (ALERTS{alertstate="firing"})
        exp_samples: []
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="IbisAgentDown", instance="bad"}', value: 1}
      - eval_time: 12m
        expr: *firing
        exp_samples: []

  - name: a broker that stays away, but not a failover
    interval: 1m
    input_series:
      - {series: 'ibis_broker_up{instance="bad"}', values: 0x10 1x10}
      - {series: 'ibis_broker_up{instance="failover"}', values: 1 0 0 1x18}
    promql_expr_test:
      - eval_time: 2m
        expr: *firing
        exp_samples: []
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="IbisBrokerUnreachable", instance="bad"}', value: 1}
      - eval_time: 12m
        expr: *firing
        exp_samples: []

  - name: hooks that stay off
    interval: 1m
    input_series:
      - {series: 'ibis_hooks_on{instance="bad"}', values: 0x20}
      - {series: 'ibis_hooks_on{instance="starting"}', values: 0 0 1x18}
    promql_expr_test:
      - eval_time: 9m
        expr: *firing
        exp_samples: []
      - eval_time: 11m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="IbisHooksOff", instance="bad"}', value: 1}

  - name: streams that keep failing open, but not one burst
    interval: 1m
    input_series:
      - {series: 'ibis_fail_open_total{instance="bad"}', values: 0+1x40}
      - {series: 'ibis_fail_open_total{instance="burst"}', values: 0 0 500x38}
    promql_expr_test:
      - eval_time: 10m
        expr: *firing
        exp_samples: []
      - eval_time: 20m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="IbisStreamsUnscheduled", instance="bad"}', value: 1}

  - name: streams that keep being refused, but not one burst
    interval: 1m
    input_series:
      - {series: 'ibis_refused_streams_total{instance="bad"}', values: 0+1x40}
      - {series: 'ibis_refused_streams_total{instance="burst"}', values: 0 0 500x38}
    promql_expr_test:
      - eval_time: 10m
        expr: *firing
        exp_samples: []
      - eval_time: 20m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="IbisStreamsRefused", instance="bad"}', value: 1}

  - name: one new error, but not old ones, nor a restart
    interval: 1m
    input_series:
      - {series: 'ibis_disk_errors_total{instance="bad"}', values: 0 0 0 1x20}
      - {series: 'ibis_disk_errors_total{instance="old"}', values: 7x23}
      - {series: 'ibis_disk_errors_total{instance="restarted"}', values: 7 7 0x21}
    promql_expr_test:
      - eval_time: 2m
        expr: *firing
        exp_samples: []
      - eval_time: 4m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="IbisDiskErrors", instance="bad"}', value: 1}
      - eval_time: 15m
        expr: *firing
        exp_samples: []

  - name: a disk that stays hung, but not one that stalls and recovers
    interval: 1m
    input_series:
      - {series: 'ibis_disk_hung{instance="bad"}', values: 1x5 0x10}
      - {series: 'ibis_disk_hung{instance="stalled"}', values: 0 0 1 1 0x12}
      - {series: 'ibis_disk_hung{instance="sound"}', values: 0x16}
    promql_expr_test:
      - eval_time: 1m
        expr: *firing
        exp_samples: []
      - eval_time: 3m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="IbisDiskHung", instance="bad"}', value: 1}
      - eval_time: 7m
        expr: *firing
        exp_samples: []

  - name: a slow disk, but not a quick or an idle one
    interval: 1m
    input_series:
      - {series: 'ibis_disk_latency_seconds{instance="bad"}', values: 2x20}
      - {series: 'ibis_disk_latency_seconds{instance="quick"}', values: 0.1x20}
      - {series: 'ibis_disk_latency_seconds{instance="idle"}', values: 2x20}
      - {series: 'ibis_disk_enforcing{instance="bad"}', values: 1x20}
      - {series: 'ibis_disk_enforcing{instance="quick"}', values: 1x20}
      - {series: 'ibis_disk_enforcing{instance="idle"}', values: 0x20}
    promql_expr_test:
      - eval_time: 9m
        expr: *firing
        exp_samples: []
      - eval_time: 11m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="IbisDiskSlow", instance="bad"}', value: 1}

  - name: unseen traffic that is most of a busy disk's, but not a little, nor an idle disk's journal
    interval: 1m
    input_series:
      - {series: 'ibis_disk_traffic_bytes_total{instance="bad", direction="read"}', values: 0+3000000000x60}
      - {series: 'ibis_disk_unseen_bytes_total{instance="bad", direction="read"}', values: 0+2400000000x60}
      - {series: 'ibis_disk_traffic_bytes_total{instance="bad", direction="write"}', values: 0+1000000000x60}
      - {series: 'ibis_disk_unseen_bytes_total{instance="bad", direction="write"}', values: 0+0x60}
      - {series: 'ibis_disk_traffic_bytes_total{instance="seen", direction="read"}', values: 0+3000000000x60}
      - {series: 'ibis_disk_unseen_bytes_total{instance="seen", direction="read"}', values: 0+0x60}
      - {series: 'ibis_disk_traffic_bytes_total{instance="seen", direction="write"}', values: 0+100000000x60}
      - {series: 'ibis_disk_unseen_bytes_total{instance="seen", direction="write"}', values: 0+100000000x60}
      - {series: 'ibis_disk_traffic_bytes_total{instance="idle", direction="write"}', values: 0+6000000x60}
      - {series: 'ibis_disk_unseen_bytes_total{instance="idle", direction="write"}', values: 0+6000000x60}
    promql_expr_test:
      - eval_time: 25m
        expr: *firing
        exp_samples: []
      - eval_time: 45m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="IbisTrafficUnseen", instance="bad"}', value: 1}

  - name: an upgrade that is left unfinished, but not two modes
    interval: 4m
    input_series:
      - {series: 'ibis_agent_info{job="ibis", instance="a", version="1", mode="enforce"}', values: 1x400}
      - {series: 'ibis_agent_info{job="ibis", instance="b", version="2", mode="enforce"}', values: 1x400}
      - {series: 'ibis_agent_info{job="even", instance="c", version="1", mode="enforce"}', values: 1x400}
      - {series: 'ibis_agent_info{job="even", instance="d", version="1", mode="observe"}', values: 1x400}
    promql_expr_test:
      - eval_time: 23h
        expr: *firing
        exp_samples: []
      - eval_time: 25h
        expr: *firing
        exp_samples:
          - {labels: '{alertname="IbisVersionsDiffer"}', value: 1}

  - name: the words of an alert
    interval: 1m
    input_series:
      - {series: 'ibis_disk_traffic_bytes_total{instance="n1", disk="sdb", direction="read"}', values: 0+4000000000x60}
      - {series: 'ibis_disk_unseen_bytes_total{instance="n1", disk="sdb", direction="read"}', values: 0+3000000000x60}
    alert_rule_test:
      - eval_time: 45m
        alertname: IbisTrafficUnseen
        exp_alerts:
          - exp_labels: {instance: n1, disk: sdb, severity: warning}
            exp_annotations:
              summary: IBIS does not see 75% of the traffic on sdb at n1
              description: It cannot protect jobs from that traffic. Find the program, and start it with `ibis run`.
