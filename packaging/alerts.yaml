# Alert rules for Prometheus. Name this file under rule_files.
groups:
  - name: peregrine
    rules:
      - alert: PeregrineDown
        # A target is ours if its job is called peregrine, or if it has been a Peregrine in the past week.
        expr: up == 0 and on (job, instance) (up{job="peregrine"} or last_over_time(peregrine_build_info[7d]))
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Peregrine on {{ $labels.instance }} does not answer"}
      - alert: PeregrineReloadFailed
        expr: peregrine_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Peregrine on {{ $labels.instance }} refused its file, and runs the configuration from before"}
      - alert: BgpSessionDown
        expr: peregrine_neighbor_up == 0 and peregrine_neighbor_enabled == 1
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The session with {{ $labels.neighbor }} is down"}
      - alert: BgpSessionFlapping
        expr: increase(peregrine_neighbor_sessions_total[15m]) > 3
        labels: {severity: warning}
        annotations: {summary: "The session with {{ $labels.neighbor }} keeps going down"}
      - alert: BgpNearPrefixLimit
        expr: peregrine_neighbor_received_routes > 0.9 * peregrine_neighbor_max_prefix_routes
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.neighbor }} is near its prefix limit"}
      - alert: BgpMalformedUpdates
        # A cause has no series until its first fault.
        expr: >
          increase(peregrine_neighbor_update_errors_total[15m]) > 0
          or (peregrine_neighbor_update_errors_total unless peregrine_neighbor_update_errors_total offset 15m)
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.neighbor }} sends malformed UPDATEs"}
      - alert: BfdDown
        expr: peregrine_neighbor_bfd_up == 0 and peregrine_neighbor_up == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "BFD does not protect the session with {{ $labels.neighbor }}"}
      - alert: RpkiSourceEmpty
        expr: peregrine_rpki_source_has_data == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.source }} gives no RPKI data"}
      - alert: RpkiCacheOld
        # A cache is usually asked every hour, and its data expires after two.
        expr: peregrine_rpki_cache_age_seconds > 4500
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.source }} has not confirmed its RPKI data for over an hour"}
      - alert: RpkiFileOld
        expr: peregrine_rpki_file_age_seconds > 86400
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.source }} is over a day old"}
      - alert: RpkiSlurmRefused
        expr: peregrine_rpki_slurm_refused == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A SLURM file has a mistake, so the exceptions from before are in force"}
      - alert: KernelRefusesRoutes
        # A refused route may wait a long time for its next try.
        expr: peregrine_kernel_refused_routes > 0 or increase(peregrine_kernel_refusals_total[5m]) > 0
        for: 10m
        labels: {severity: critical}
        annotations: {summary: "The kernel keeps refusing routes"}
      - alert: FlowspecNotInstalled
        expr: peregrine_flowspec_failing == 1 or peregrine_flowspec_rules{state!~"installed|pending"} > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "FlowSpec rules on {{ $labels.instance }} do not filter"}
      - alert: BmpStationDown
        expr: peregrine_bmp_station_up == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }} is not being fed"}
      - alert: MrtNotWritten
        expr: increase(peregrine_mrt_failures_total[1h]) > 0
        labels: {severity: warning}
        annotations: {summary: "MRT files cannot be written"}
      - alert: BgpEventLoopSlow
        expr: histogram_quantile(0.99, rate(peregrine_event_loop_delay_seconds_bucket[5m])) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The daemon is short of CPU, and keepalives are late"}
