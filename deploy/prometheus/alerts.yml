# Alert rules for a scrape job named "gridshare". Add this file to rule_files in prometheus.yml.
groups:
  - name: gridshare
    rules:
      - alert: GridshareDown
        expr: up{job="gridshare"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "gridshare does not answer; see its log"}

      - alert: GridshareDatabaseFails
        expr: gridshare_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Nothing can be lent or removed; run gridshare admin check"}

      - alert: GridshareDiskLow
        expr: gridshare_disk_free_bytes < 100e6 or gridshare_disk_free_bytes < gridshare_database_bytes
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The database's disk is nearly full"}

      - alert: GridshareDiskFilling
        expr: predict_linear(gridshare_disk_free_bytes[6h], 3 * 86400) < 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "At this rate the database's disk is full within three days"}

      - alert: GridshareCallsFail
        expr: sum without (operation, code) (rate(gridshare_faults_total{code=~"InternalError|Unavailable"}[5m])) > 0
        for: 10m
        labels: {severity: critical}
        annotations: {summary: "Calls keep failing inside the server; see its log"}

      - alert: GridshareCertificateExpiring
        expr: gridshare_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations: {summary: "A certificate of the server ends within 30 days"}

      - alert: GridshareCertificateProblem
        expr: gridshare_certificate_problem > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "A certificate file is out of date or does not load; run gridshare admin check"}

      - alert: GridshareCRLExpiring
        expr: gridshare_crl_expiry_timestamp_seconds - time() < 86400
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "A CRL ends within a day; see that fetch-crl runs"}

      - alert: GridshareCAUnusable
        expr: gridshare_unusable_cas > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "A bad file refuses a CA's users; run gridshare admin check"}

      - alert: GridshareSiteModelBroken
        expr: gridshare_site_model_broken == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Edits of the site model and its grid-mapfiles have no effect; see the log"}

      - alert: GridshareMailFails
        expr: gridshare_mail_failing > 0
        for: 2h
        labels: {severity: warning}
        annotations: {summary: "Mail to lenders is not getting out; see the log"}
