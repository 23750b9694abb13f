-- A store as format 1 wrote it. Frozen: never edit or regenerate this file.
PRAGMA auto_vacuum = INCREMENTAL;
PRAGMA user_version = 1;
CREATE TABLE incidents (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    state TEXT NOT NULL,
    outcome TEXT,
    codeword TEXT NOT NULL,
    channel TEXT NOT NULL,
    unit_key TEXT,
    at_s REAL NOT NULL,
    closed_at_s REAL,
    words TEXT NOT NULL,
    document TEXT NOT NULL
);
CREATE INDEX incidents_by_state ON incidents (state, closed_at_s);
CREATE TRIGGER only_closed_incidents_go BEFORE DELETE ON incidents WHEN old.state != 'closed'
BEGIN SELECT RAISE(ABORT, 'only a closed incident can be removed'); END;

CREATE TABLE timeline (
    incident_id TEXT NOT NULL,
    number INTEGER NOT NULL,
    at_s REAL NOT NULL,
    kind TEXT NOT NULL,
    text TEXT NOT NULL,
    by TEXT,
    transmission_id TEXT,
    PRIMARY KEY (incident_id, number)
) WITHOUT ROWID;
CREATE TRIGGER timeline_is_never_changed BEFORE UPDATE ON timeline
BEGIN SELECT RAISE(ABORT, 'the timeline is append-only'); END;
CREATE TRIGGER timeline_grows_at_its_end BEFORE INSERT ON timeline
WHEN EXISTS (SELECT 1 FROM timeline WHERE incident_id = new.incident_id AND number >= new.number)
BEGIN SELECT RAISE(ABORT, 'the timeline is append-only'); END;
CREATE TRIGGER timeline_goes_only_with_its_incident BEFORE DELETE ON timeline
WHEN EXISTS (SELECT 1 FROM incidents WHERE id = old.incident_id)
BEGIN SELECT RAISE(ABORT, 'the timeline is append-only'); END;

CREATE TABLE removals (incident_id TEXT NOT NULL, at_s REAL NOT NULL, by TEXT NOT NULL);

CREATE TABLE findings (
    id TEXT PRIMARY KEY,
    tier TEXT NOT NULL,
    codeword TEXT NOT NULL,
    verdict TEXT,
    incident_id TEXT,
    heard_at_s REAL NOT NULL,
    document TEXT NOT NULL
);
CREATE INDEX findings_by_time ON findings (heard_at_s);
CREATE INDEX findings_by_tier ON findings (tier, heard_at_s);
CREATE INDEX findings_by_codeword ON findings (codeword, heard_at_s);
CREATE INDEX findings_by_incident ON findings (incident_id) WHERE incident_id IS NOT NULL;

-- Stretches of a channel that retention spares, for as long as their owner is stored.
CREATE TABLE holds (
    owner TEXT NOT NULL,
    call_id TEXT NOT NULL,
    channel TEXT NOT NULL,
    from_s REAL NOT NULL,
    to_s REAL NOT NULL,
    PRIMARY KEY (owner, call_id)
) WITHOUT ROWID;
CREATE INDEX holds_by_channel ON holds (channel, to_s);

-- In the next two tables `key` grows with `at_s`, so a stretch of time is a range of keys, also
-- in the text index. `held` marks rows that retention has found to be spared.
CREATE TABLE transmissions (
    key INTEGER PRIMARY KEY,
    id TEXT NOT NULL,
    source TEXT NOT NULL,
    channel TEXT NOT NULL,
    start_s REAL NOT NULL,
    end_s REAL NOT NULL,
    at_s REAL NOT NULL,
    text TEXT NOT NULL,
    unit TEXT,
    unit_from TEXT,
    radio_id TEXT,
    tags TEXT NOT NULL,
    heard_at_s REAL NOT NULL,
    held INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX transmissions_by_age ON transmissions (held, heard_at_s);
CREATE VIRTUAL TABLE transmission_words USING fts5(
    text, unit, radio_id, tags,
    content = 'transmissions', content_rowid = 'key', tokenize = 'porter unicode61', columnsize = 0
);
CREATE TRIGGER words_added AFTER INSERT ON transmissions BEGIN
    INSERT INTO transmission_words (rowid, text, unit, radio_id, tags)
    VALUES (new.key, new.text, new.unit, new.radio_id, new.tags);
END;
CREATE TRIGGER words_removed AFTER DELETE ON transmissions BEGIN
    INSERT INTO transmission_words (transmission_words, rowid, text, unit, radio_id, tags)
    VALUES ('delete', old.key, old.text, old.unit, old.radio_id, old.tags);
END;

CREATE TABLE audio (
    key INTEGER PRIMARY KEY,
    transmission_id TEXT NOT NULL,
    channel TEXT NOT NULL,
    start_s REAL NOT NULL,
    end_s REAL NOT NULL,
    at_s REAL NOT NULL,
    heard_at_s REAL NOT NULL,
    held INTEGER NOT NULL DEFAULT 0,
    size INTEGER NOT NULL,
    line_id TEXT,  -- in `transmissions`
    pcm BLOB NOT NULL  -- mono, signed 16-bit little-endian, 16 kHz
);
CREATE INDEX audio_by_transmission ON audio (transmission_id);
CREATE INDEX audio_by_line ON audio (line_id);
CREATE INDEX audio_by_age ON audio (held, heard_at_s, size);

CREATE TABLE pulse (id INTEGER PRIMARY KEY, count INTEGER NOT NULL);
INSERT INTO incidents VALUES (1, 'f2', 'closed', 'real', 'utah', 'fire-main', 'engine7', 1800000010.0, 1800000010.0, 'f2 utah engine 7 fire-main utah engine 7 heard: utah, engine 7, on fire-main. "utah engine 7" acknowledged. closed as real.', '{"id":"f2","origin":"radio","calls":[{"id":"f2","tier":"alert","codeword":"utah","label":"Utah","meaning":"The crew is being threatened.","severity":"emergency","score":0.9,"alerts_from":0.1,"utterance":"utah Engine 7","transmission_id":"t2","source":"fire-main","channel":"fire-main","start_s":10.0,"end_s":12.0,"started_at_s":1800000010.0,"span":[0,4],"unit":"Engine 7","unit_from":"spoken","spoken_unit":null,"radio_unit":null,"radio_id":null,"relayed":false,"heard":"","rule":"","measures":[]}],"opened_at_s":1800000010.0,"procedures":[{"agency":"General guidance","summary":"Take it that the crew is in danger until you know otherwise.","do_not":["Do not ask what the codeword meant, or whether they meant it: someone may be listening.","Do not mention police on this channel unless the crew has done so openly."],"steps":[{"text":"Work out which unit called and where it was last known to be."},{"text":"Answer in an everyday voice.","say":"{unit}, copy."},{"text":"Send the help that your centre''s policy sets for this call. If violence is possible, ask for police, off this channel.","id":"help"},{"text":"Tell your supervisor and the crew''s duty officer."},{"text":"Keep {channel} free for the crew, and move other traffic elsewhere."},{"text":"Close this only when someone you trust has confirmed that the crew is safe."}],"timers":[{"text":"A minute has passed. Is help on its way?","after_s":60.0,"stops_on":["help"]}],"watch_unit":true}],"sounded_call_at_s":1800000010.0,"state":"closed","outcome":"real","has_audio":true,"revision":3,"call_count":1,"alarms":1,"escalation":0,"escalations_this_alarm":0,"waiting_since_age_s":0.0,"duress":false,"linked":[],"unit_corrected":false,"corrected_unit":null,"acknowledged_by":"Desk 1","acknowledged_at_s":1800000010.0,"closed_by":"Chief","closed_at_s":1800000010.0,"unit_spoke":null,"ticks":{},"marks":{},"traffic":[{"id":"t1","text":"Ladder 1 at the hydrant","unit":"Ladder 1","unit_from":"spoken","radio_id":null,"source":"fire-main","start_s":0.0,"end_s":2.0,"time":"2027-01-15T08:00:00.000+00:00","has_audio":true},{"id":"t2","text":"utah Engine 7","unit":"Engine 7","unit_from":"spoken","radio_id":null,"source":"fire-main","start_s":10.0,"end_s":12.0,"time":"2027-01-15T08:00:10.000+00:00","has_audio":true},{"id":"t3","text":"code-3-cover Medic 2","unit":"Medic 2","unit_from":"spoken","radio_id":null,"source":"fire-main","start_s":20.0,"end_s":22.0,"time":"2027-01-15T08:00:20.000+00:00","has_audio":true},{"id":"t4","text":"utah Engine 9","unit":"Engine 9","unit_from":"spoken","radio_id":null,"source":"fire-main","start_s":30.0,"end_s":32.0,"time":"2027-01-15T08:00:30.000+00:00","has_audio":true}],"saved_age_s":20.0,"saved_at_s":1800000030.0}');
INSERT INTO incidents VALUES (2, 'f3', 'open', NULL, 'code-3-cover', 'fire-main', 'medic2', 1800000020.0, NULL, 'f3 code-3-cover medic 2 fire-main code-3-cover medic 2 heard: code-3-cover, medic 2, on fire-main. "code-3-cover medic 2"', '{"id":"f3","origin":"radio","calls":[{"id":"f3","tier":"alert","codeword":"code-3-cover","label":"Code-3-Cover","meaning":"The crew is being threatened.","severity":"emergency","score":0.9,"alerts_from":0.1,"utterance":"code-3-cover Medic 2","transmission_id":"t3","source":"fire-main","channel":"fire-main","start_s":20.0,"end_s":22.0,"started_at_s":1800000020.0,"span":[0,4],"unit":"Medic 2","unit_from":"spoken","spoken_unit":null,"radio_unit":null,"radio_id":null,"relayed":false,"heard":"","rule":"","measures":[["fit",0.5]]}],"opened_at_s":1800000020.0,"procedures":[{"title":"Code 3 Cover: crew under duress","agency":"Solano County","summary":"Radio silence, then a status check. No answer means that they cannot answer: send police.","say":["After the silence: {unit}, status check."],"do_not":["Do not transmit at first: leave the air free for whatever the crew can add.","Do not ask them to describe what is happening. Saying it could make things worse.","Do not take silence to mean that it was a mistake."],"steps":[{"text":"Keep radio silence, and listen for more from {unit}.","id":"silence"},{"text":"Make a status check on the unit or seat position that called.","id":"check","say":"{unit}, status check."},{"text":"Unless they answer that it was sent in error, request law enforcement at once to their last known location.","id":"police"},{"text":"Pass what they said on to law enforcement.","when":"more"},{"text":"Note who said so, and stand down anything that you started.","when":"error"},{"text":"Once it is over, expect plain words: what happened, and whether police should still come, Code 3 or Code 2.","id":"resolved"}],"branches":[{"id":"no-answer","question":"Did they answer the status check?","answer":"No answer"},{"id":"more","question":"Did they answer the status check?","answer":"Yes: they need help"},{"id":"error","question":"Did they answer the status check?","answer":"Yes: sent in error"}],"timers":[{"text":"End the silence: make the status check on {unit}.","after_s":10.0,"stops_on":["check","police","no-answer","more","error"]},{"text":"If {unit} has not answered, request law enforcement now.","after_s":10.0,"starts_on":"check","stops_on":["police","no-answer","more","error"]},{"text":"Law enforcement has not been requested. Do it now, unless the call was an error.","after_s":45.0,"stops_on":["police","error"]}],"watch_unit":true}],"sounded_call_at_s":1800000020.0,"state":"open","outcome":null,"has_audio":true,"revision":3,"call_count":1,"alarms":1,"escalation":0,"escalations_this_alarm":0,"waiting_since_age_s":0.0,"duress":false,"linked":[],"unit_corrected":false,"corrected_unit":null,"acknowledged_by":null,"acknowledged_at_s":null,"closed_by":null,"closed_at_s":null,"unit_spoke":null,"ticks":{"1.check":{"by":"Desk 1","at_s":1800000020.0,"age_s":0.0}},"marks":{"1.timer.2":1},"traffic":[{"id":"t1","text":"Ladder 1 at the hydrant","unit":"Ladder 1","unit_from":"spoken","radio_id":null,"source":"fire-main","start_s":0.0,"end_s":2.0,"time":"2027-01-15T08:00:00.000+00:00","has_audio":true},{"id":"t2","text":"utah Engine 7","unit":"Engine 7","unit_from":"spoken","radio_id":null,"source":"fire-main","start_s":10.0,"end_s":12.0,"time":"2027-01-15T08:00:10.000+00:00","has_audio":true},{"id":"t3","text":"code-3-cover Medic 2","unit":"Medic 2","unit_from":"spoken","radio_id":null,"source":"fire-main","start_s":20.0,"end_s":22.0,"time":"2027-01-15T08:00:20.000+00:00","has_audio":true},{"id":"t4","text":"utah Engine 9","unit":"Engine 9","unit_from":"spoken","radio_id":null,"source":"fire-main","start_s":30.0,"end_s":32.0,"time":"2027-01-15T08:00:30.000+00:00","has_audio":true}],"saved_age_s":10.0,"saved_at_s":1800000030.0}');
INSERT INTO timeline VALUES ('f2', 1, 1800000010.0, 'opened', 'Heard: Utah, Engine 7, on fire-main. "utah Engine 7"', NULL, 't2');
INSERT INTO timeline VALUES ('f2', 2, 1800000010.0, 'acknowledged', 'Acknowledged.', 'Desk 1', NULL);
INSERT INTO timeline VALUES ('f2', 3, 1800000010.0, 'closed', 'Closed as real.', 'Chief', NULL);
INSERT INTO timeline VALUES ('f3', 1, 1800000020.0, 'opened', 'Heard: Code-3-Cover, Medic 2, on fire-main. "code-3-cover Medic 2"', NULL, 't3');
INSERT INTO timeline VALUES ('f3', 2, 1800000020.0, 'step', 'Done: Make a status check on the unit or seat position that called.', 'Desk 1', NULL);
INSERT INTO timeline VALUES ('f3', 3, 1800000030.0, 'timer', 'If Medic 2 has not answered, request law enforcement now.', NULL, NULL);
INSERT INTO findings VALUES ('f2', 'alert', 'utah', NULL, 'f2', 1800000010.0, '{"finding":{"id":"f2","tier":"alert","codeword":"utah","label":"Utah","meaning":"The crew is being threatened.","severity":"emergency","score":0.9,"alerts_from":0.1,"utterance":"utah Engine 7","transmission_id":"t2","source":"fire-main","channel":"fire-main","start_s":10.0,"end_s":12.0,"started_at_s":1800000010.0,"span":[0,4],"unit":"Engine 7","unit_from":"spoken","spoken_unit":null,"radio_unit":null,"radio_id":null,"relayed":false,"heard":"","rule":"","measures":[]},"given_id":"f2","heard_at_s":1800000010.0,"has_audio":true,"incident_id":"f2","verdict":null,"verdict_by":null}');
INSERT INTO findings VALUES ('f3', 'alert', 'code-3-cover', NULL, 'f3', 1800000020.0, '{"finding":{"id":"f3","tier":"alert","codeword":"code-3-cover","label":"Code-3-Cover","meaning":"The crew is being threatened.","severity":"emergency","score":0.9,"alerts_from":0.1,"utterance":"code-3-cover Medic 2","transmission_id":"t3","source":"fire-main","channel":"fire-main","start_s":20.0,"end_s":22.0,"started_at_s":1800000020.0,"span":[0,4],"unit":"Medic 2","unit_from":"spoken","spoken_unit":null,"radio_unit":null,"radio_id":null,"relayed":false,"heard":"","rule":"","measures":[["fit",0.5]]},"given_id":"f3","heard_at_s":1800000020.0,"has_audio":true,"incident_id":"f3","verdict":null,"verdict_by":null}');
INSERT INTO findings VALUES ('f4', 'review', 'utah', NULL, NULL, 1800000030.0, '{"finding":{"id":"f4","tier":"review","codeword":"utah","label":"Utah","meaning":"The crew is being threatened.","severity":"emergency","score":0.9,"alerts_from":0.1,"utterance":"utah Engine 9","transmission_id":"t4","source":"fire-main","channel":"fire-main","start_s":30.0,"end_s":32.0,"started_at_s":1800000030.0,"span":[0,4],"unit":"Engine 9","unit_from":"spoken","spoken_unit":null,"radio_unit":null,"radio_id":null,"relayed":false,"heard":"","rule":"","measures":[]},"given_id":"f4","heard_at_s":1800000030.0,"has_audio":true,"incident_id":null,"verdict":null,"verdict_by":null}');
INSERT INTO holds VALUES ('incident f2', 'f2', 'fire-main', 1799999950.0, 1800000132.0);
INSERT INTO holds VALUES ('incident f3', 'f3', 'fire-main', 1799999960.0, 1800000142.0);
INSERT INTO holds VALUES ('item f4', 'f4', 'fire-main', 1800000030.0, 1800000032.0);
INSERT INTO transmissions VALUES (1887436800000334014, 't1', 'fire-main', 'fire-main', 0.0, 2.0, 1800000000.0, 'Ladder 1 at the hydrant', 'Ladder 1', 'spoken', NULL, 'c58f06b92e18e0 u14cda14d3cf70', 1800000000.0, 0);
INSERT INTO transmissions VALUES (1887436810486778029, 't2', 'fire-main', 'fire-main', 10.0, 12.0, 1800000010.0, 'utah Engine 7', 'Engine 7', 'spoken', NULL, 'c58f06b92e18e0 u7d9bdc8569200', 1800000010.0, 0);
INSERT INTO transmissions VALUES (1887436820972319075, 't3', 'fire-main', 'fire-main', 20.0, 22.0, 1800000020.0, 'code-3-cover Medic 2', 'Medic 2', 'spoken', NULL, 'c58f06b92e18e0 u347441b11fe80', 1800000020.0, 0);
INSERT INTO transmissions VALUES (1887436831457419154, 't4', 'fire-main', 'fire-main', 30.0, 32.0, 1800000030.0, 'utah Engine 9', 'Engine 9', 'spoken', NULL, 'c58f06b92e18e0 uece1293c1edd0', 1800000030.0, 0);
INSERT INTO audio VALUES (1887436800000334014, 't1', 'fire-main', 0.0, 9.99927520751953125e-04, 1800000000.0, 1800000000.0, 0, 32, 't1', X'0700070007000700070007000700070007000700070007000700070007000700');
INSERT INTO audio VALUES (1887436810486778029, 't2', 'fire-main', 10.0, 1.00009999275207519533e+01, 1800000010.0, 1800000010.0, 0, 32, 't2', X'0700070007000700070007000700070007000700070007000700070007000700');
INSERT INTO audio VALUES (1887436820972319075, 't3', 'fire-main', 20.0, 2.00009999275207519522e+01, 1800000020.0, 1800000020.0, 0, 32, 't3', X'0700070007000700070007000700070007000700070007000700070007000700');
INSERT INTO audio VALUES (1887436831457419154, 't4', 'fire-main', 30.0, 3.00009999275207519522e+01, 1800000030.0, 1800000030.0, 0, 32, 't4', X'0700070007000700070007000700070007000700070007000700070007000700');
