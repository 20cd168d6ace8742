CREATE TABLE meta (name TEXT PRIMARY KEY, value NOT NULL);

-- Items and briefs as JSON, each stored once however many questions show it.
CREATE TABLE contents (id INTEGER PRIMARY KEY, digest BLOB NOT NULL UNIQUE, json TEXT NOT NULL);

CREATE TABLE labellers (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE COLLATE NOCASE,
    token TEXT NOT NULL UNIQUE,
    state TEXT NOT NULL DEFAULT 'active',  -- active, screened, revoked
    seen REAL NOT NULL,
    passed INTEGER NOT NULL DEFAULT 0,     -- no queued question up to this place is for them
    answers INTEGER NOT NULL DEFAULT 0,
    since_gold INTEGER NOT NULL DEFAULT 0,
    gold_right INTEGER NOT NULL DEFAULT 0,
    gold_wrong INTEGER NOT NULL DEFAULT 0
);

CREATE TABLE questions (
    id INTEGER PRIMARY KEY,
    key TEXT NOT NULL UNIQUE,
    pair TEXT NOT NULL,
    brief INTEGER NOT NULL,
    a INTEGER NOT NULL,
    b INTEGER NOT NULL,
    price TEXT,
    gold_set TEXT,
    state TEXT NOT NULL,    -- queued, held, given, parked; answered, unanswered, cancelled
    place INTEGER NOT NULL  -- grows each time the question joins the queue or is closed
);
CREATE UNIQUE INDEX questions_by_place ON questions (place);
CREATE INDEX queue ON questions (place) WHERE state = 'queued';
CREATE INDEX questions_by_pair ON questions (pair);

CREATE TABLE gold (
    id INTEGER PRIMARY KEY,
    gold_set TEXT NOT NULL,
    pair TEXT NOT NULL,
    brief INTEGER NOT NULL,
    better INTEGER NOT NULL,
    worse INTEGER NOT NULL,
    UNIQUE (gold_set, pair)
);

-- One showing of a question, or of a gold pair, to one person.
CREATE TABLE tasks (
    id INTEGER PRIMARY KEY,
    key TEXT NOT NULL UNIQUE,
    labeller INTEGER NOT NULL,
    pair TEXT NOT NULL,
    question INTEGER,
    gold_set TEXT,
    expected TEXT,
    brief INTEGER NOT NULL,
    a INTEGER NOT NULL,
    b INTEGER NOT NULL,
    state TEXT NOT NULL,  -- held, given (can be undone), final, lapsed
    due REAL,             -- when a held task lapses or a given one becomes final
    choice TEXT,
    seconds REAL,
    at REAL
);
CREATE UNIQUE INDEX one_task_a_person ON tasks (labeller, pair) WHERE state != 'lapsed';
CREATE UNIQUE INDEX one_answer_a_question ON tasks (question)
    WHERE state != 'lapsed' AND choice IS NOT 'skip';
CREATE INDEX tasks_by_question ON tasks (question);
CREATE INDEX tasks_by_due ON tasks (due) WHERE due IS NOT NULL;
CREATE INDEX tasks_in_hand ON tasks (labeller) WHERE state = 'held';
CREATE INDEX gold_in_doubt ON tasks (labeller) WHERE state = 'given' AND expected IS NOT NULL;
CREATE INDEX skips ON tasks (pair) WHERE choice = 'skip';

-- Questions by state, kept so that showing progress counts nothing.
CREATE TABLE tally (state TEXT PRIMARY KEY, n INTEGER NOT NULL) WITHOUT ROWID;
INSERT INTO tally VALUES ('queued', 0), ('held', 0), ('given', 0), ('parked', 0),
    ('answered', 0), ('unanswered', 0), ('cancelled', 0);
CREATE TRIGGER count_new AFTER INSERT ON questions BEGIN
    UPDATE tally SET n = n + 1 WHERE state = NEW.state;
END;
CREATE TRIGGER count_moved AFTER UPDATE OF state ON questions BEGIN
    UPDATE tally SET n = n - 1 WHERE state = OLD.state;
    UPDATE tally SET n = n + 1 WHERE state = NEW.state;
END;
