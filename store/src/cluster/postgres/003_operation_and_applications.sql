DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY ARRAY[
        'sessions',
        'session_answers',
        'suspensions',
        'heartbeats',
        'smsc_copies',
        'smsc_answers',
        'sms_assemblies',
        'message_index',
        'audit',
        'abandoned_reports'
    ] LOOP
        EXECUTE format('CREATE TABLE %I (LIKE mmsc_messages INCLUDING INDEXES)
            WITH (fillfactor = 80, autovacuum_vacuum_scale_factor = 0.05)', 'mmsc_' || name);
    END LOOP;
END
$$;

CREATE INDEX ON mmsc_heartbeats (expires_at);
CREATE INDEX ON mmsc_sessions (expires_at);
CREATE INDEX ON mmsc_session_answers (expires_at);
CREATE INDEX ON mmsc_audit (expires_at);
CREATE INDEX ON mmsc_smsc_copies (expires_at);
CREATE INDEX ON mmsc_smsc_answers (expires_at);
CREATE INDEX ON mmsc_sms_assemblies (expires_at);
