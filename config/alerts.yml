# Prometheus alert rules for dittoq. List this file under `rule_files`.
# Their test is:  promtool test rules config/alerts.test.yml
#
# Each rule sums over `strategy`, so that a live change of strategy neither raises nor resets it.
# Those that say `by (channel)` take all processes together. If this Prometheus scrapes several
# deployments with the same channel names, add the label that tells them apart there and to `on`.
groups:
  - name: dittoq
    rules:
      - alert: DittoqDuplicateShareHigh
        expr: |
          sum without (strategy) (rate(dittoq_duplicates_total[5m]))
            / sum without (strategy) (rate(dittoq_delivered_total[5m]))
            > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of the deliveries on {{ $labels.channel }} are duplicates"
          description: Receivers often collide. Use fewer, or a strategy without duplicates.

      # An unbounded channel is never full, so it counts once it is deep and still growing. Every
      # worker of a queue on a server reports the whole of it, so that one counts once for them all.
      - alert: DittoqBacklog
        expr: |
          sum without (strategy) (dittoq_depth) >= 0.9 * (sum without (strategy) (dittoq_capacity) > 0)
          or (
            sum without (strategy) (dittoq_depth) > 100000
            and sum without (strategy) (dittoq_capacity) == +Inf
            and sum without (strategy) (delta(dittoq_depth[5m])) > 0
            unless sum without (strategy) (dittoq_server_depth)
          )
          or (
            max by (channel) (dittoq_server_depth) > 100000
            and avg by (channel) (delta(dittoq_server_depth[5m])) > 0
          )
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} tasks wait in {{ $labels.channel }}"
          description: Receivers do not keep up. Add workers, or send more slowly.

      # A stage takes no new tasks while its capacity, or 1,024 if that is more, are in backoff. With
      # partitions, retries hold back only their own keys.
      - alert: DittoqRetryBacklog
        expr: |
          sum without (strategy, reason) (dittoq_tasks_waiting{reason="retry"}) >= 0.9 * 1024
          unless sum without (strategy, reason) (dittoq_tasks_waiting{reason="retry"})
            < 0.9 * (sum without (strategy) (dittoq_capacity) < +Inf)
          unless sum without (strategy) (dittoq_partitions) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} tasks of {{ $labels.channel }} wait for a retry"
          description: So many runs fail that new tasks are held back, or soon will be. Look at what the handler depends on.

      - record: dittoq:tasks_held
        expr: sum without (strategy, reason) (dittoq_tasks_waiting{reason="held"})

      # The stages that are at work, or have a reason not to be.
      - record: dittoq:occupied
        expr: |
          sum without (strategy) (dittoq_tasks_in_flight) > 0
          or max without (strategy) (dittoq_paused) > 0
          or max without (strategy) (dittoq_throttled) > 0

      # Such a stage that has no room makes the stages before it wait, which is no fault. Nor is a
      # wait for a partition.
      - record: dittoq:backpressure
        expr: |
          dittoq:occupied
          and (
            sum without (strategy) (dittoq_depth) >= sum without (strategy) (dittoq_capacity)
            or min_over_time(dittoq:tasks_held[5m]) > 0
          )
          or sum without (strategy, reason) (dittoq_tasks_waiting{reason="partition"}) > 0

      # The channels from which nothing is taken, though nothing explains it.
      - record: dittoq:motionless
        expr: |
          sum without (strategy) (rate(dittoq_delivered_total[5m])) == 0
          unless dittoq:occupied
          unless ignoring (channel) dittoq:backpressure

      - alert: DittoqStalled
        expr: sum without (strategy) (dittoq_depth) > 0 and dittoq:motionless
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "Tasks wait in {{ $labels.channel }}, and none is delivered"
          description: No handler is at work on them. Look for outputs that nobody reads, or for receivers that have stopped.

      - alert: DittoqTasksHeld
        expr: dittoq:tasks_held > 0 and resets(dittoq:tasks_held[5m]) == 0 and dittoq:motionless
        for: 25m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} tasks are held outside the channel of {{ $labels.channel }}, and none moves on"
          description: Look for a server that cannot store them, or for a very slow batch.

      - alert: DittoqQueuedTooLong
        expr: |
          max without (strategy) (dittoq_oldest_queued_seconds) > 3600
          unless max without (strategy) (dittoq_paused) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "A task has been queued in {{ $labels.channel }} for {{ $value | humanizeDuration }}"
          description: Look for a rate that is too slow, a partition whose tasks keep failing, or too few workers.

      - alert: DittoqPaused
        expr: max without (strategy) (dittoq_paused) > 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.channel }} has been paused for an hour"
          description: Resume it, unless the pause is still wanted.

      # How long a run may take, going by those that have ended on any worker. The buckets end at 30
      # minutes, so the mean speaks for longer jobs. To set a channel's limit yourself, begin with:
      #   label_replace(vector(86400), "channel", "backup", "", "") or
      - record: dittoq:run_limit_seconds
        expr: |
          4 * (
            sum by (channel) (dittoq_task_duration_seconds_sum)
              / sum by (channel) (dittoq_task_duration_seconds_count)
              > 1800
            or histogram_quantile(1, sum by (channel, le) (dittoq_task_duration_seconds_bucket)) > 0
          )
          or 7200 * group by (channel) (dittoq_oldest_run_seconds)

      - alert: DittoqRunTooLong
        expr: |
          max without (strategy) (dittoq_oldest_run_seconds)
            > on (channel) group_left () clamp_min(dittoq:run_limit_seconds, 600)
        labels:
          severity: critical
        annotations:
          summary: "A run of {{ $labels.channel }} has lasted {{ $value | humanizeDuration }}"
          description: That is far longer than its others, so the handler may hang. Give the stage a timeout.

      - alert: DittoqDeadLetters
        expr: sum without (strategy, outcome) (increase(dittoq_tasks_total{outcome="dead"}[10m])) > 0
        labels:
          severity: warning
        annotations:
          summary: "Tasks of {{ $labels.channel }} ended as dead letters in the last 10 minutes"
          description: Read the dead letters for their errors, and send them again once the cause is mended.

      # A verdict is permanent, so this fires until the process ends.
      - alert: DittoqAuditViolation
        expr: sum without (strategy) (dittoq_audit_violations_total) > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.channel }} lost, reordered or wrongly repeated a task"
          description: Save the audit's witness, and confirm it with `dittoq check`.
