-- A labelling server's database in format 1. Every later version must open it: never edit.
PRAGMA application_id=1129532482;
PRAGMA user_version=1;
BEGIN TRANSACTION;
CREATE TABLE contents (id INTEGER PRIMARY KEY, digest BLOB NOT NULL UNIQUE, json TEXT NOT NULL);
INSERT INTO "contents" VALUES(1,X'82EFF4139DEA0B4BE0F08AF02300041BC73AC6C59572D3A50D2A36B60F3D1949','{"query": "", "by": "", "instructions": ""}');
INSERT INTO "contents" VALUES(2,X'D8077414AFCF6EEA9B391EAE8B2DF7E25C6123BAB9F38ECFDEFC7256276584C4','{"text": "skipped left", "image": null}');
INSERT INTO "contents" VALUES(3,X'514F0CC1B247552B607D470E63B7D7A6A347EABD01CF39F291CDD47BA01A0CE1','{"text": "skipped right", "image": null}');
INSERT INTO "contents" VALUES(4,X'6C69195A1ABA0257495EA247F63341057172FB2B21EFB00E6CA53142564785FF','{"query": "q", "by": "Which?", "instructions": "how"}');
INSERT INTO "contents" VALUES(5,X'0607BE3FFEBA4D04E77CA40D7A1B8ECB9A9948E1F9FB3D79DA36FBBCBE0D8A99','{"text": "çà", "image": null}');
INSERT INTO "contents" VALUES(6,X'6C662C3B6CFCA211362465138A666EAE6BA8075CC082524513DF4DE9800EB8B3','{"text": "שלום", "image": null}');
INSERT INTO "contents" VALUES(7,X'E025AB07ED87C6C5D525B502ED58BF4B1E03256A9F16AF73E247876B98F4FC99','{"text": "cancelled left", "image": null}');
INSERT INTO "contents" VALUES(8,X'BDC5CF54E04011F024614E28864331FBBE8D9429E068D8974FC1E9A43C4701C1','{"text": "cancelled right", "image": null}');
INSERT INTO "contents" VALUES(9,X'3E8A716FF9637BC5DED5D2FC7547F26F0889C1B4120441D0241A480C0859B9CA','{"text": "given left", "image": null}');
INSERT INTO "contents" VALUES(10,X'C8457371D4113487AC8ED6ADAFC9BBCF5AA0A09E7225D81F9D0A6EE7FA6AFC3E','{"text": "given right", "image": null}');
INSERT INTO "contents" VALUES(11,X'1E7858A0D161BDC75F7544A680D61D3AF5CC8123954E39151A2AC72935C09AC4','{"text": "good", "image": null}');
INSERT INTO "contents" VALUES(12,X'FAD3A941BC37E8C17B8BED7C915FD1CACA7FED20882825A795483647F6DE0E26','{"text": "bad", "image": null}');
CREATE TABLE gold (
    id INTEGER PRIMARY KEY,
    gold_set TEXT NOT NULL,
    pair TEXT NOT NULL,
    brief INTEGER NOT NULL,
    better INTEGER NOT NULL,
    worse INTEGER NOT NULL,
    UNIQUE (gold_set, pair)
);
INSERT INTO "gold" VALUES(1,'ddf1b88b2a95b4fd971934363e76f738b5b436774a7bf775c777b67f67dbec8a','gold 1 11 12',1,11,12);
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
INSERT INTO "labellers" VALUES(1,'labeller-1','link1','active',1.7977512049754545689e+09,6,1,0,0,0);
INSERT INTO "labellers" VALUES(2,'labeller-2','link2','active',1.79775120498007178306e+09,9,1,0,0,0);
INSERT INTO "labellers" VALUES(3,'labeller-3','link3','revoked',1.79775120498725128172e+09,0,0,0,0,0);
CREATE TABLE meta (name TEXT PRIMARY KEY, value NOT NULL);
INSERT INTO "meta" VALUES('owner token','ownerlink');
INSERT INTO "meta" VALUES('before',3);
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
INSERT INTO "questions" VALUES(1,'skipped','only skipped',1,2,3,NULL,NULL,'unanswered',4);
INSERT INTO "questions" VALUES(2,'answered','pair p',4,5,6,'0.04',NULL,'answered',6);
INSERT INTO "questions" VALUES(3,'cancelled','only cancelled',1,7,8,NULL,NULL,'cancelled',8);
INSERT INTO "questions" VALUES(4,'given','only given',1,9,10,NULL,NULL,'given',9);
INSERT INTO "questions" VALUES(5,'second vote','pair p',4,5,6,'0.04','ddf1b88b2a95b4fd971934363e76f738b5b436774a7bf775c777b67f67dbec8a','queued',10);
CREATE TABLE tally (state TEXT PRIMARY KEY, n INTEGER NOT NULL) WITHOUT ROWID;
INSERT INTO "tally" VALUES('answered',1);
INSERT INTO "tally" VALUES('cancelled',1);
INSERT INTO "tally" VALUES('given',1);
INSERT INTO "tally" VALUES('held',0);
INSERT INTO "tally" VALUES('parked',0);
INSERT INTO "tally" VALUES('queued',1);
INSERT INTO "tally" VALUES('unanswered',1);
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
INSERT INTO "tasks" VALUES(1,'18f2e5323101512832518ac830df08e9',1,'only skipped',1,NULL,NULL,1,2,3,'final',NULL,'skip',NULL,1.79775120501537537579e+09);
INSERT INTO "tasks" VALUES(2,'18f2e53231f0aef4b0f8567b4e7396d6',2,'only skipped',1,NULL,NULL,1,2,3,'final',NULL,'skip',NULL,1.79775120502704691886e+09);
INSERT INTO "tasks" VALUES(3,'18f2e532335e449c57db61d77ea61d36',1,'pair p',2,NULL,NULL,4,5,6,'final',NULL,'b',NULL,1.79775120505093622203e+09);
INSERT INTO "tasks" VALUES(4,'18f2e53237319edefe39f33dd5d437c9',2,'only given',4,NULL,NULL,1,9,10,'given',1.79775120511775660515e+09,'tie',NULL,1.79775120511775660515e+09);
CREATE UNIQUE INDEX questions_by_place ON questions (place);
CREATE INDEX queue ON questions (place) WHERE state = 'queued';
CREATE INDEX questions_by_pair ON questions (pair);
CREATE UNIQUE INDEX one_task_a_person ON tasks (labeller, pair) WHERE state != 'lapsed';
CREATE UNIQUE INDEX one_answer_a_question ON tasks (question)
    WHERE state != 'lapsed' AND choice IS NOT 'skip';
CREATE INDEX tasks_by_question ON tasks (question);
CREATE INDEX tasks_by_due ON tasks (due) WHERE due IS NOT NULL;
CREATE INDEX tasks_in_hand ON tasks (labeller) WHERE state = 'held';
CREATE INDEX gold_in_doubt ON tasks (labeller) WHERE state = 'given' AND expected IS NOT NULL;
CREATE INDEX skips ON tasks (pair) WHERE choice = 'skip';
CREATE TRIGGER count_new AFTER INSERT ON questions BEGIN
    UPDATE tally SET n = n + 1 WHERE state = NEW.state;
END;
CREATE TRIGGER count_moved AFTER UPDATE OF state ON questions BEGIN
    UPDATE tally SET n = n - 1 WHERE state = OLD.state;
    UPDATE tally SET n = n + 1 WHERE state = NEW.state;
END;
COMMIT;
