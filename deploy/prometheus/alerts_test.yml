# Run with: promtool test rules alerts_test.yml
# Each alert must fire for the instance "sick", and none for "well".
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="gridshare", instance="well"}', values: 1+0x150}
      - {series: 'up{job="gridshare", instance="sick"}', values: 0+0x150}
      - {series: 'gridshare_database_up{job="gridshare", instance="well"}', values: 1+0x150}
      - {series: 'gridshare_database_up{job="gridshare", instance="sick"}', values: 0+0x150}
      - {series: 'gridshare_database_bytes{job="gridshare", instance="well"}', values: 1000000000+0x150}
      - {series: 'gridshare_database_bytes{job="gridshare", instance="sick"}', values: 1000000000+0x150}
      - {series: 'gridshare_disk_free_bytes{job="gridshare", instance="well"}', values: 9000000000+0x150}
      - {series: 'gridshare_disk_free_bytes{job="gridshare", instance="sick"}', values: 900000000-1000000x150}
      - {series: 'gridshare_faults_total{job="gridshare", instance="well", code="NotMember"}', values: 0+1x150}
      - {series: 'gridshare_faults_total{job="gridshare", instance="sick", code="Unavailable"}', values: 0+1x150}
      - {series: 'gridshare_certificate_expiry_timestamp_seconds{job="gridshare", instance="well"}', values: 9000000+0x150}
      - {series: 'gridshare_certificate_expiry_timestamp_seconds{job="gridshare", instance="sick"}', values: 900000+0x150}
      - {series: 'gridshare_crl_expiry_timestamp_seconds{job="gridshare", instance="well"}', values: 900000+0x150}
      - {series: 'gridshare_crl_expiry_timestamp_seconds{job="gridshare", instance="sick"}', values: 9000+0x150}
      - {series: 'gridshare_certificate_problem{job="gridshare", instance="well"}', values: 0+0x150}
      - {series: 'gridshare_certificate_problem{job="gridshare", instance="sick"}', values: 1+0x150}
      - {series: 'gridshare_unusable_cas{job="gridshare", instance="well"}', values: 0+0x150}
      - {series: 'gridshare_unusable_cas{job="gridshare", instance="sick"}', values: 1+0x150}
      - {series: 'gridshare_site_model_broken{job="gridshare", instance="well"}', values: 0+0x150}
      - {series: 'gridshare_site_model_broken{job="gridshare", instance="sick"}', values: 1+0x150}
      - {series: 'gridshare_mail_failing{job="gridshare", instance="well"}', values: 0+0x150}
      - {series: 'gridshare_mail_failing{job="gridshare", instance="sick"}', values: 1+0x150}
    alert_rule_test:
      - alertname: GridshareDown
        eval_time: 150m
        exp_alerts:
          - exp_labels: {job: gridshare, instance: sick, severity: critical}
            exp_annotations: {summary: "gridshare does not answer; see its log"}
      - alertname: GridshareDatabaseFails
        eval_time: 150m
        exp_alerts:
          - exp_labels: {job: gridshare, instance: sick, severity: critical}
            exp_annotations: {summary: "Nothing can be lent or removed; run gridshare admin check"}
      - alertname: GridshareDiskLow
        eval_time: 150m
        exp_alerts:
          - exp_labels: {job: gridshare, instance: sick, severity: warning}
            exp_annotations: {summary: "The database's disk is nearly full"}
      - alertname: GridshareDiskFilling
        eval_time: 150m
        exp_alerts:
          - exp_labels: {job: gridshare, instance: sick, severity: warning}
            exp_annotations: {summary: "At this rate the database's disk is full within three days"}
      - alertname: GridshareCallsFail
        eval_time: 150m
        exp_alerts:
          - exp_labels: {job: gridshare, instance: sick, severity: critical}
            exp_annotations: {summary: "Calls keep failing inside the server; see its log"}
      - alertname: GridshareCertificateExpiring
        eval_time: 150m
        exp_alerts:
          - exp_labels: {job: gridshare, instance: sick, severity: warning}
            exp_annotations: {summary: "A certificate of the server ends within 30 days"}
      - alertname: GridshareCertificateProblem
        eval_time: 150m
        exp_alerts:
          - exp_labels: {job: gridshare, instance: sick, severity: warning}
            exp_annotations: {summary: "A certificate file is out of date or does not load; run gridshare admin check"}
      - alertname: GridshareCRLExpiring
        eval_time: 150m
        exp_alerts:
          - exp_labels: {job: gridshare, instance: sick, severity: warning}
            exp_annotations: {summary: "A CRL ends within a day; see that fetch-crl runs"}
      - alertname: GridshareCAUnusable
        eval_time: 150m
        exp_alerts:
          - exp_labels: {job: gridshare, instance: sick, severity: warning}
            exp_annotations: {summary: "A bad file refuses a CA's users; run gridshare admin check"}
      - alertname: GridshareSiteModelBroken
        eval_time: 150m
        exp_alerts:
          - exp_labels: {job: gridshare, instance: sick, severity: warning}
            exp_annotations: {summary: "Edits of the site model and its grid-mapfiles have no effect; see the log"}
      - alertname: GridshareMailFails
        eval_time: 150m
        exp_alerts:
          - exp_labels: {job: gridshare, instance: sick, severity: warning}
            exp_annotations: {summary: "Mail to lenders is not getting out; see the log"}
