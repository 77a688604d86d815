# Prometheus alert rules for dittoq. List this file under `rule_files`.
# Their test is:  promtool test rules config/alerts.test.yml
#
# Each rule sums over `strategy`, so that a live change of strategy neither raises nor resets it.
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

      # An unbounded channel is never full, so it counts once it is deep and still growing.
      - alert: DittoqBacklog
        expr: |
          sum without (strategy) (dittoq_depth) >= 0.9 * (sum without (strategy) (dittoq_capacity) > 0)
          or (
            sum without (strategy) (dittoq_depth) > 100000
            and sum without (strategy) (dittoq_capacity) == +Inf
            and sum without (strategy) (delta(dittoq_depth[5m])) > 0
          )
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} tasks wait in {{ $labels.channel }}"
          description: Receivers do not keep up. Add workers, or send more slowly.

      - alert: DittoqStalled
        expr: |
          sum without (strategy) (dittoq_depth) > 0
          and sum without (strategy) (rate(dittoq_delivered_total[5m])) == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "Tasks wait in {{ $labels.channel }}, and none is delivered"
          description: Look for handlers that hang, or for outputs that nobody reads.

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
