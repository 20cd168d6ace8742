-- From format 1 to format 2. A new database goes through both files.

ALTER TABLE labellers ADD COLUMN record TEXT;          -- JSON: what the checks have seen of them
ALTER TABLE labellers ADD COLUMN why TEXT;             -- the reason that the checks stopped them
ALTER TABLE labellers ADD COLUMN void_since REAL;      -- answers from then on are voided; 0 is all
ALTER TABLE labellers ADD COLUMN last_answer INTEGER;  -- their latest task, until a job has it
ALTER TABLE labellers ADD COLUMN kept_back INTEGER NOT NULL DEFAULT 0;  -- from the jobs' feed
UPDATE labellers SET why = 'Got ' || gold_right || ' of ' || (gold_right + gold_wrong)
    || ' gold pairs right.' WHERE state = 'screened';

-- A final task may now become voided, and then final again or, if somebody else has answered its
-- question meanwhile, replaced. All three are owed, each at its own price.
ALTER TABLE tasks ADD COLUMN price TEXT;
ALTER TABLE tasks ADD COLUMN void_change INTEGER;  -- grows each time it is voided or restored
UPDATE tasks SET price = (SELECT price FROM questions WHERE id = question)
    WHERE state = 'final' AND choice != 'skip';
DROP INDEX one_answer_a_question;
CREATE UNIQUE INDEX one_answer_a_question ON tasks (question)
    WHERE state IN ('held', 'given', 'final') AND choice IS NOT 'skip';
CREATE INDEX void_changes ON tasks (void_change) WHERE void_change IS NOT NULL;
CREATE INDEX gold_tasks ON tasks (labeller) WHERE expected IS NOT NULL;
INSERT INTO tally VALUES ('voided', 0);

-- The answers that people are paid for. Only the final ones count in a ranking.
CREATE VIEW answers AS
SELECT *, min(a, b) AS low, max(a, b) AS high,
       CASE choice WHEN 'a' THEN a WHEN 'b' THEN b END AS winner
FROM tasks
WHERE state IN ('final', 'voided', 'replaced') AND choice != 'skip' AND question IS NOT NULL;

CREATE INDEX questions_by_items ON questions (brief, min(a, b), max(a, b), pair);
CREATE INDEX queue_by_brief ON questions (brief, place, a, b, state) WHERE state = 'queued';

-- The briefs that have queued questions, and the place in the queue at which each joined it.
CREATE TABLE backlog (brief INTEGER PRIMARY KEY, queued INTEGER NOT NULL, since INTEGER NOT NULL);
CREATE INDEX backlog_by_age ON backlog (since);
INSERT INTO backlog
    SELECT brief, count(*), min(place) FROM questions WHERE state = 'queued' GROUP BY brief;
CREATE TRIGGER backlog_new AFTER INSERT ON questions WHEN NEW.state = 'queued' BEGIN
    INSERT INTO backlog VALUES (NEW.brief, 1, NEW.place)
        ON CONFLICT (brief) DO UPDATE SET queued = queued + 1;
END;
CREATE TRIGGER backlog_joined AFTER UPDATE OF state ON questions
WHEN NEW.state = 'queued' AND OLD.state != 'queued' BEGIN
    INSERT INTO backlog VALUES (NEW.brief, 1, NEW.place)
        ON CONFLICT (brief) DO UPDATE SET queued = queued + 1;
END;
CREATE TRIGGER backlog_left AFTER UPDATE OF state ON questions
WHEN OLD.state = 'queued' AND NEW.state != 'queued' BEGIN
    UPDATE backlog SET queued = queued - 1 WHERE brief = OLD.brief;
    DELETE FROM backlog WHERE brief = OLD.brief AND queued = 0;
END;

-- What each job last said of itself.
CREATE TABLE jobs (
    key TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    cap TEXT,
    spent TEXT,
    answers INTEGER NOT NULL,
    expected INTEGER,
    ended INTEGER NOT NULL,
    at REAL NOT NULL
);

-- A study recruits paid participants by one link, which holds its key. Its terms are JSON.
CREATE TABLE studies (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE COLLATE NOCASE,
    key TEXT NOT NULL UNIQUE,
    places INTEGER NOT NULL,
    expires REAL,
    closed INTEGER NOT NULL DEFAULT 0,
    terms TEXT NOT NULL
);

-- Once a participant has an outcome, their labeller's state is `finished` in place of `active`.
CREATE TABLE participants (
    labeller INTEGER PRIMARY KEY,
    study INTEGER NOT NULL,
    id_there TEXT NOT NULL COLLATE NOCASE,  -- their id on the platform
    submission TEXT,
    joined REAL NOT NULL,                   -- when they consented
    seen REAL NOT NULL,
    ended REAL,
    outcome TEXT,  -- completed, no_work, stopped; failed_practice, withdrew, timed_out
    practice TEXT NOT NULL DEFAULT '[]',
    waited REAL NOT NULL DEFAULT 0,         -- seconds with no pair, up to `waiting_at`
    waiting_at REAL,
    UNIQUE (id_there, study)
);
CREATE INDEX participants_by_study ON participants (study, outcome);
CREATE INDEX taking_part ON participants (study) WHERE outcome IS NULL;
-- Reinstating somebody, or restoring their answers, does not reopen their part in a study.
CREATE TRIGGER stay_finished AFTER UPDATE OF state ON labellers WHEN NEW.state = 'active'
AND (SELECT outcome FROM participants WHERE labeller = NEW.id) IS NOT NULL BEGIN
    UPDATE labellers SET state = 'finished' WHERE id = NEW.id;
END;

CREATE VIEW study_places AS
SELECT *, CASE WHEN closed THEN 'closed'
               WHEN expires <= (julianday('now') - 2440587.5) * 86400 THEN 'expired'
               WHEN taken >= places THEN 'full' ELSE 'open' END AS state
FROM (SELECT id, name, places, expires, closed, (SELECT count(*) FROM participants
      WHERE study = s.id AND coalesce(outcome, '') IN ('', 'completed', 'no_work', 'stopped'))
      AS taken FROM studies s);

-- How many more people may yet join.
CREATE VIEW newcomers AS
SELECT coalesce(sum(places - taken), 0) AS n FROM study_places WHERE state = 'open';
