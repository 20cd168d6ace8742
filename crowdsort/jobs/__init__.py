"""Files in and out, and jobs that rank many queries under one budget."""

from crowdsort.jobs.reading.items import read_items
from crowdsort.jobs.reading.votes import VoteRow, read_votes
from crowdsort.jobs.writing.ranking import write_ranking

__all__ = ["VoteRow", "read_items", "read_votes", "write_ranking"]
