# For each alert, a channel that raises it and channels that come close and do not.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: duplicate share
    interval: 1m
    input_series:
      - { series: 'dittoq_delivered_total{channel="crowded",strategy="set-queue"}', values: 0+1000x30 }
      - { series: 'dittoq_duplicates_total{channel="crowded",strategy="set-queue"}', values: 0+250x30 }
      - { series: 'dittoq_delivered_total{channel="calm",strategy="set-queue"}', values: 0+1000x30 }
      - { series: 'dittoq_duplicates_total{channel="calm",strategy="set-queue"}', values: 0+90x30 }
      - { series: 'dittoq_delivered_total{channel="idle",strategy="set-queue"}', values: 0x30 }
      - { series: 'dittoq_duplicates_total{channel="idle",strategy="set-queue"}', values: 0x30 }
    alert_rule_test:
      - { eval_time: 9m, alertname: DittoqDuplicateShareHigh }
      - eval_time: 15m
        alertname: DittoqDuplicateShareHigh
        exp_alerts:
          - exp_labels: { channel: crowded, severity: warning }
            exp_annotations:
              summary: 25% of the deliveries on crowded are duplicates
              description: Receivers often collide. Use fewer, or a strategy without duplicates.

  - name: backlog
    interval: 1m
    input_series:
      # Its tasks are still in the strategy that it has left.
      - { series: 'dittoq_depth{channel="full",strategy="set-array"}', values: 1000x30 }
      - { series: 'dittoq_capacity{channel="full",strategy="set-array"}', values: 0x30 }
      - { series: 'dittoq_capacity{channel="full",strategy="lock-free"}', values: 1024x30 }
      - { series: 'dittoq_depth{channel="roomy",strategy="set-array"}', values: 900x30 }
      - { series: 'dittoq_capacity{channel="roomy",strategy="set-array"}', values: 1024x30 }
      - { series: 'dittoq_depth{channel="dropped",strategy="set-array"}', values: 0x30 }
      - { series: 'dittoq_capacity{channel="dropped",strategy="set-array"}', values: 0x30 }
      - { series: 'dittoq_depth{channel="growing",strategy="set-array"}', values: 200000+1000x30 }
      - { series: 'dittoq_capacity{channel="growing",strategy="set-array"}', values: +Inf+0x30 }
      - { series: 'dittoq_depth{channel="draining",strategy="set-array"}', values: 200000-1000x30 }
      - { series: 'dittoq_capacity{channel="draining",strategy="set-array"}', values: +Inf+0x30 }
    alert_rule_test:
      - { eval_time: 9m, alertname: DittoqBacklog }
      - eval_time: 15m
        alertname: DittoqBacklog
        exp_alerts:
          - exp_labels: { channel: full, severity: warning }
            exp_annotations:
              summary: 1000 tasks wait in full
              description: &backlog Receivers do not keep up. Add workers, or send more slowly.
          - exp_labels: { channel: growing, severity: warning }
            exp_annotations:
              summary: 215000 tasks wait in growing
              description: *backlog

  - name: stall
    interval: 1m
    input_series:
      - { series: 'dittoq_depth{channel="stuck",strategy="set-array"}', values: 3x30 }
      - { series: 'dittoq_delivered_total{channel="stuck",strategy="set-array"}', values: 0+10x4 40x25 }
      - { series: 'dittoq_depth{channel="slow",strategy="set-array"}', values: 3x30 }
      - { series: 'dittoq_delivered_total{channel="slow",strategy="set-array"}', values: 0+1x30 }
      - { series: 'dittoq_depth{channel="idle",strategy="set-array"}', values: 0x30 }
      - { series: 'dittoq_delivered_total{channel="idle",strategy="set-array"}', values: 40x30 }
    alert_rule_test:
      - { eval_time: 10m, alertname: DittoqStalled }
      - eval_time: 20m
        alertname: DittoqStalled
        exp_alerts:
          - exp_labels: { channel: stuck, severity: critical }
            exp_annotations:
              summary: Tasks wait in stuck, and none is delivered
              description: &stalled No handler is at work on them. Look for outputs that nobody reads, or for receivers that have stopped.

  - name: a queue on a server is one backlog, however many workers report it
    interval: 1m
    input_series:
      - { series: 'dittoq_depth{channel="shared",strategy="set-array",instance="a"}', values: 200000+1000x30 }
      - { series: 'dittoq_server_depth{channel="shared",strategy="set-array",instance="a"}', values: 200000+1000x30 }
      - { series: 'dittoq_capacity{channel="shared",strategy="set-array",instance="a"}', values: +Inf+0x30 }
      - { series: 'dittoq_depth{channel="shared",strategy="set-array",instance="b"}', values: 200000+1000x30 }
      - { series: 'dittoq_server_depth{channel="shared",strategy="set-array",instance="b"}', values: 200000+1000x30 }
      - { series: 'dittoq_capacity{channel="shared",strategy="set-array",instance="b"}', values: +Inf+0x30 }
    alert_rule_test:
      - eval_time: 15m
        alertname: DittoqBacklog
        exp_alerts:
          - exp_labels: { channel: shared, severity: warning }
            exp_annotations:
              summary: 215000 tasks wait in shared
              description: *backlog

  - name: tasks in backoff
    interval: 1m
    input_series:
      - { series: 'dittoq_tasks_waiting{channel="failing",strategy="set-array",reason="retry"}', values: 1024x30 }
      - { series: 'dittoq_capacity{channel="failing",strategy="set-array"}', values: 256x30 }
      - { series: 'dittoq_tasks_waiting{channel="remote",strategy="set-array",reason="retry"}', values: 1024x30 }
      - { series: 'dittoq_capacity{channel="remote",strategy="set-array"}', values: +Inf+0x30 }
      - { series: 'dittoq_tasks_waiting{channel="few",strategy="set-array",reason="retry"}', values: 200x30 }
      - { series: 'dittoq_capacity{channel="few",strategy="set-array"}', values: 16x30 }
      - { series: 'dittoq_tasks_waiting{channel="roomy",strategy="set-array",reason="retry"}', values: 2000x30 }
      - { series: 'dittoq_capacity{channel="roomy",strategy="set-array"}', values: 100000x30 }
    alert_rule_test:
      - { eval_time: 9m, alertname: DittoqRetryBacklog }
      - eval_time: 15m
        alertname: DittoqRetryBacklog
        exp_alerts:
          - exp_labels: { channel: failing, severity: warning }
            exp_annotations:
              summary: 1024 tasks of failing wait for a retry
              description: &retries So many runs fail that new tasks are held back, or soon will be. Look at what the handler depends on.
          - exp_labels: { channel: remote, severity: warning }
            exp_annotations:
              summary: 1024 tasks of remote wait for a retry
              description: *retries

  - name: long jobs are no stall, nor are the stages that wait for them
    interval: 1m
    input_series:
      # The channel of the long jobs is full.
      - { series: 'dittoq_depth{channel="list",strategy="set-array",instance="full"}', values: 5x60 }
      - { series: 'dittoq_capacity{channel="list",strategy="set-array",instance="full"}', values: 16x60 }
      - { series: 'dittoq_delivered_total{channel="list",strategy="set-array",instance="full"}', values: 40x60 }
      - { series: 'dittoq_tasks_in_flight{channel="list",strategy="set-array",instance="full"}', values: 0x60 }
      - { series: 'dittoq_depth{channel="encode",strategy="set-array",instance="full"}', values: 16x60 }
      - { series: 'dittoq_capacity{channel="encode",strategy="set-array",instance="full"}', values: 16x60 }
      - { series: 'dittoq_delivered_total{channel="encode",strategy="set-array",instance="full"}', values: 40x60 }
      - { series: 'dittoq_tasks_in_flight{channel="encode",strategy="set-array",instance="full"}', values: 2x60 }
      # Their ordered window is full.
      - { series: 'dittoq_depth{channel="list",strategy="set-array",instance="ordered"}', values: 5x60 }
      - { series: 'dittoq_capacity{channel="list",strategy="set-array",instance="ordered"}', values: 16x60 }
      - { series: 'dittoq_delivered_total{channel="list",strategy="set-array",instance="ordered"}', values: 40x60 }
      - { series: 'dittoq_tasks_in_flight{channel="list",strategy="set-array",instance="ordered"}', values: 0x60 }
      - { series: 'dittoq_depth{channel="encode",strategy="set-array",instance="ordered"}', values: 2x60 }
      - { series: 'dittoq_capacity{channel="encode",strategy="set-array",instance="ordered"}', values: 16x60 }
      - { series: 'dittoq_delivered_total{channel="encode",strategy="set-array",instance="ordered"}', values: 40x60 }
      - { series: 'dittoq_tasks_in_flight{channel="encode",strategy="set-array",instance="ordered"}', values: 2x60 }
      - { series: 'dittoq_tasks_waiting{channel="encode",strategy="set-array",instance="ordered",reason="held"}', values: 1x60 }
      # The long jobs have room, so they are not why this stage has stopped.
      - { series: 'dittoq_depth{channel="unread",strategy="set-array",instance="roomy"}', values: 5x60 }
      - { series: 'dittoq_capacity{channel="unread",strategy="set-array",instance="roomy"}', values: 16x60 }
      - { series: 'dittoq_delivered_total{channel="unread",strategy="set-array",instance="roomy"}', values: 40x60 }
      - { series: 'dittoq_tasks_in_flight{channel="unread",strategy="set-array",instance="roomy"}', values: 0x60 }
      - { series: 'dittoq_depth{channel="encode",strategy="set-array",instance="roomy"}', values: 2x60 }
      - { series: 'dittoq_capacity{channel="encode",strategy="set-array",instance="roomy"}', values: 16x60 }
      - { series: 'dittoq_delivered_total{channel="encode",strategy="set-array",instance="roomy"}', values: 40x60 }
      - { series: 'dittoq_tasks_in_flight{channel="encode",strategy="set-array",instance="roomy"}', values: 2x60 }
    alert_rule_test:
      - eval_time: 50m
        alertname: DittoqStalled
        exp_alerts:
          - exp_labels: { channel: unread, instance: roomy, severity: critical }
            exp_annotations:
              summary: Tasks wait in unread, and none is delivered
              description: *stalled
      - { eval_time: 50m, alertname: DittoqTasksHeld }

  - name: held tasks
    interval: 1m
    input_series:
      - { series: 'dittoq_tasks_waiting{channel="unstored",strategy="set-array",reason="held"}', values: 1+1x9 10x50 }
      - { series: 'dittoq_delivered_total{channel="unstored",strategy="set-array"}', values: 0x60 }
      - { series: 'dittoq_tasks_waiting{channel="storing",strategy="set-array",reason="held"}', values: 9+0x2 5 9 9 9 5 9 9 9 5 9 9 9 5 9 9 9 5 9 9 9 5 9 9 9 5 9 9 9 5 9 9 9 5 9 9 9 5 9 9 9 5 9 9 9 5 9 9 9 }
      - { series: 'dittoq_delivered_total{channel="storing",strategy="set-array"}', values: 0x60 }
      - { series: 'dittoq_tasks_waiting{channel="limited",strategy="set-array",reason="held"}', values: 4x60 }
      - { series: 'dittoq_delivered_total{channel="limited",strategy="set-array"}', values: 0+1x60 }
    alert_rule_test:
      - { eval_time: 20m, alertname: DittoqTasksHeld }
      - eval_time: 40m
        alertname: DittoqTasksHeld
        exp_alerts:
          - exp_labels: { channel: unstored, severity: warning }
            exp_annotations:
              summary: 10 tasks are held outside the channel of unstored, and none moves on
              description: Look for a server that cannot store them, or for a very slow batch.

  - name: a pause or a slow rate is no stall, and has an alert of its own
    interval: 1m
    input_series:
      - { series: 'dittoq_depth{channel="paused",strategy="set-array"}', values: 3x80 }
      - { series: 'dittoq_delivered_total{channel="paused",strategy="set-array"}', values: 0x80 }
      - { series: 'dittoq_paused{channel="paused",strategy="set-array"}', values: 1x80 }
      - { series: 'dittoq_oldest_queued_seconds{channel="paused",strategy="set-array"}', values: 0+60x80 }
      - { series: 'dittoq_depth{channel="daily",strategy="set-array"}', values: 3x80 }
      - { series: 'dittoq_delivered_total{channel="daily",strategy="set-array"}', values: 1x80 }
      - { series: 'dittoq_paused{channel="daily",strategy="set-array"}', values: 0x80 }
      - { series: 'dittoq_throttled{channel="daily",strategy="set-array"}', values: 1x80 }
      - { series: 'dittoq_oldest_queued_seconds{channel="daily",strategy="set-array"}', values: 0+60x80 }
    alert_rule_test:
      - { eval_time: 30m, alertname: DittoqStalled }
      - { eval_time: 55m, alertname: DittoqPaused }
      - { eval_time: 55m, alertname: DittoqQueuedTooLong }
      - eval_time: 70m
        alertname: DittoqPaused
        exp_alerts:
          - exp_labels: { channel: paused, severity: warning }
            exp_annotations:
              summary: paused has been paused for an hour
              description: Resume it, unless the pause is still wanted.
      - eval_time: 70m
        alertname: DittoqQueuedTooLong
        exp_alerts:
          - exp_labels: { channel: daily, severity: warning }
            exp_annotations:
              summary: A task has been queued in daily for 1h 10m 0s
              description: Look for a rate that is too slow, a partition whose tasks keep failing, or too few workers.

  - name: the retries and the waits of partitions hold back only their own keys
    interval: 1m
    input_series:
      - { series: 'dittoq_tasks_waiting{channel="tenants",strategy="set-array",reason="retry"}', values: 5000x30 }
      - { series: 'dittoq_tasks_waiting{channel="tenants",strategy="set-array",reason="partition"}', values: 90x30 }
      - { series: 'dittoq_partitions{channel="tenants",strategy="set-array"}', values: 9x30 }
      - { series: 'dittoq_depth{channel="before",strategy="set-array"}', values: 3x30 }
      - { series: 'dittoq_delivered_total{channel="before",strategy="set-array"}', values: 7x30 }
    alert_rule_test:
      - { eval_time: 25m, alertname: DittoqRetryBacklog }
      - { eval_time: 25m, alertname: DittoqStalled }

  - name: a run that hangs, among short jobs, among long ones, and with none to go by
    interval: 1m
    input_series:
      # Its runs take under a second.
      - { series: 'dittoq_oldest_run_seconds{channel="short",strategy="set-array",instance="a"}', values: 0+60x30 0x770 }
      - { series: 'dittoq_task_duration_seconds_bucket{channel="short",strategy="set-array",instance="a",le="1"}', values: 90x800 }
      - { series: 'dittoq_task_duration_seconds_bucket{channel="short",strategy="set-array",instance="a",le="1800"}', values: 90x800 }
      - { series: 'dittoq_task_duration_seconds_bucket{channel="short",strategy="set-array",instance="a",le="+Inf"}', values: 90x800 }
      - { series: 'dittoq_task_duration_seconds_sum{channel="short",strategy="set-array",instance="a"}', values: 45x800 }
      - { series: 'dittoq_task_duration_seconds_count{channel="short",strategy="set-array",instance="a"}', values: 90x800 }
      # A few of its runs take up to half an hour.
      - { series: 'dittoq_oldest_run_seconds{channel="mixed",strategy="set-array",instance="a"}', values: 0+60x100 0x700 }
      - { series: 'dittoq_task_duration_seconds_bucket{channel="mixed",strategy="set-array",instance="a",le="1"}', values: 999x800 }
      - { series: 'dittoq_task_duration_seconds_bucket{channel="mixed",strategy="set-array",instance="a",le="1800"}', values: 1000x800 }
      - { series: 'dittoq_task_duration_seconds_bucket{channel="mixed",strategy="set-array",instance="a",le="+Inf"}', values: 1000x800 }
      - { series: 'dittoq_task_duration_seconds_sum{channel="mixed",strategy="set-array",instance="a"}', values: 2000x800 }
      - { series: 'dittoq_task_duration_seconds_count{channel="mixed",strategy="set-array",instance="a"}', values: 1000x800 }
      # Its runs take three hours, as another worker knows.
      - { series: 'dittoq_oldest_run_seconds{channel="long",strategy="set-array",instance="a"}', values: 0+60x800 }
      - { series: 'dittoq_task_duration_seconds_bucket{channel="long",strategy="set-array",instance="b",le="1"}', values: 0x800 }
      - { series: 'dittoq_task_duration_seconds_bucket{channel="long",strategy="set-array",instance="b",le="1800"}', values: 0x800 }
      - { series: 'dittoq_task_duration_seconds_bucket{channel="long",strategy="set-array",instance="b",le="+Inf"}', values: 2x800 }
      - { series: 'dittoq_task_duration_seconds_sum{channel="long",strategy="set-array",instance="b"}', values: 21600x800 }
      - { series: 'dittoq_task_duration_seconds_count{channel="long",strategy="set-array",instance="b"}', values: 2x800 }
      # None of its runs has ended.
      - { series: 'dittoq_oldest_run_seconds{channel="first",strategy="set-array",instance="a"}', values: 0+60x130 0x670 }
      - { series: 'dittoq_task_duration_seconds_bucket{channel="first",strategy="set-array",instance="a",le="1"}', values: 0x800 }
      - { series: 'dittoq_task_duration_seconds_bucket{channel="first",strategy="set-array",instance="a",le="1800"}', values: 0x800 }
      - { series: 'dittoq_task_duration_seconds_bucket{channel="first",strategy="set-array",instance="a",le="+Inf"}', values: 0x800 }
      - { series: 'dittoq_task_duration_seconds_sum{channel="first",strategy="set-array",instance="a"}', values: 0x800 }
      - { series: 'dittoq_task_duration_seconds_count{channel="first",strategy="set-array",instance="a"}', values: 0x800 }
    alert_rule_test:
      - { eval_time: 10m, alertname: DittoqRunTooLong }
      - eval_time: 11m
        alertname: DittoqRunTooLong
        exp_alerts:
          - exp_labels: { channel: short, instance: a, severity: critical }
            exp_annotations:
              summary: A run of short has lasted 11m 0s
              description: &hang That is far longer than its others, so the handler may hang. Give the stage a timeout.
      - { eval_time: 100m, alertname: DittoqRunTooLong }
      - eval_time: 121m
        alertname: DittoqRunTooLong
        exp_alerts:
          - exp_labels: { channel: first, instance: a, severity: critical }
            exp_annotations:
              summary: A run of first has lasted 2h 1m 0s
              description: *hang
      - { eval_time: 12h, alertname: DittoqRunTooLong }
      - eval_time: 12h1m
        alertname: DittoqRunTooLong
        exp_alerts:
          - exp_labels: { channel: long, instance: a, severity: critical }
            exp_annotations:
              summary: A run of long has lasted 12h 1m 0s
              description: *hang

  - name: dead letters
    interval: 1m
    input_series:
      - { series: 'dittoq_tasks_total{channel="hash",strategy="set-array",outcome="completed"}', values: 0+100x30 }
      - { series: 'dittoq_tasks_total{channel="hash",strategy="set-array",outcome="dead"}', values: 0x5 1x25 }
    alert_rule_test:
      - { eval_time: 5m, alertname: DittoqDeadLetters }
      - eval_time: 7m
        alertname: DittoqDeadLetters
        exp_alerts:
          - exp_labels: { channel: hash, severity: warning }
            exp_annotations:
              summary: Tasks of hash ended as dead letters in the last 10 minutes
              description: Read the dead letters for their errors, and send them again once the cause is mended.
      - { eval_time: 20m, alertname: DittoqDeadLetters }

  - name: audit violation
    interval: 1m
    input_series:
      - { series: 'dittoq_audit_violations_total{channel="broken",strategy="set-array"}', values: 0x5 1x25 }
      - { series: 'dittoq_audit_violations_total{channel="sound",strategy="set-array"}', values: 0x30 }
    alert_rule_test:
      - { eval_time: 5m, alertname: DittoqAuditViolation }
      - eval_time: 30m
        alertname: DittoqAuditViolation
        exp_alerts:
          - exp_labels: { channel: broken, severity: critical }
            exp_annotations:
              summary: broken lost, reordered or wrongly repeated a task
              description: Save the audit's witness, and confirm it with `dittoq check`.
