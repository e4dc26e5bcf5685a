from zono_planner.ros.copies import DuplicateFilter


def heard(*times):
    copies = DuplicateFilter()
    return [time for time in times if copies.is_new(time)]


def test_each_message_is_heard_once_however_its_copies_interleave():
    assert heard(1, 2, 1, 2, 3, 3, 1, 2, 3) == [1, 2, 3]


def test_the_newest_has_the_last_word_when_best_effort_lost_an_older_one():
    assert heard(2, 1, 2) == [2, 1, 2]


def test_nothing_is_dropped_where_the_middleware_gives_no_time():
    assert heard(0, 0) == [0, 0]
