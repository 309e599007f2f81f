# IBIS fails open, so most of these mean that jobs have lost their isolation, not that they have
# stopped. No alert has a tenant label, so their number follows nodes and disks, not jobs.
groups:
  - name: ibis
    rules:
      - alert: IbisAgentDown
        expr: up{job="ibis"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The IBIS agent at {{ $labels.instance }} does not answer
          description: If it is not running, this node's I/O is unscheduled. Look for org.ibis.shim in the DataNode's log, or at the unit ibis-agent.

      - alert: IbisBrokerUnreachable
        expr: ibis_broker_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The IBIS agent at {{ $labels.instance }} cannot reach the broker
          description: New jobs have the default weight there. Run `ibis status --cluster`, and check ibis.broker.address.

      - alert: IbisHooksOff
        expr: ibis_hooks_on == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: IBIS's {{ $labels.group }} hooks are off in the {{ $labels.role }} at {{ $labels.instance }}
          description: That I/O is unscheduled. `ibis status` on the node gives the reason.

      # The wait is longer than the range, so one restart of an agent does not set this off.
      - alert: IbisStreamsUnscheduled
        expr: increase(ibis_fail_open_total[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Streams keep running without the IBIS agent at {{ $labels.instance }}
          description: The agent keeps ending, freezing or refusing them. Look at its log.

      - alert: IbisStreamsRefused
        expr: increase(ibis_refused_streams_total[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The IBIS agent at {{ $labels.instance }} keeps refusing streams
          description: Usually their files are on a disk that it does not manage. Add the directory to ibis.agent.dirs.

      - alert: IbisDiskErrors
        expr: increase(ibis_disk_errors_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: Reads or writes are failing on {{ $labels.disk }} at {{ $labels.instance }}
          description: The agent's log has the errors. Check the kernel's log and the disk's health.

      # The agent says so within seconds. The wait lets a controller's reset pass.
      - alert: IbisDiskHung
        expr: ibis_disk_hung == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.disk }} at {{ $labels.instance }} finishes no requests"
          description: Jobs that use it are stuck, and IBIS no longer schedules it. Check the kernel's log and the disk's health.

      # The latency is that of the last busy second, so an idle disk's says nothing.
      - alert: IbisDiskSlow
        expr: ibis_disk_latency_seconds > 1 and ibis_disk_enforcing == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Requests take {{ $value | humanizeDuration }} on {{ $labels.disk }} at {{ $labels.instance }}
          description: IBIS keeps the device's queue short, so the disk is failing, throttled, or loaded by something else.

      - alert: IbisTrafficUnseen
        expr: |
          sum without (direction) (rate(ibis_disk_unseen_bytes_total[10m]))
            / (sum without (direction) (rate(ibis_disk_traffic_bytes_total[10m])) > 10 * 2 ^ 20)
            > 0.5
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: IBIS does not see {{ $value | humanizePercentage }} of the traffic on {{ $labels.disk }} at {{ $labels.instance }}
          description: It cannot protect jobs from that traffic. Find the program, and start it with `ibis run`.

      - alert: IbisVersionsDiffer
        expr: count by (job) (count by (job, version) (ibis_agent_info)) > 1
        for: 1d
        labels: {severity: info}
        annotations:
          summary: "{{ $value }} versions of the IBIS agent have been running for a day"
          description: An upgrade was left unfinished. `ibis status --cluster` shows the nodes' versions.
