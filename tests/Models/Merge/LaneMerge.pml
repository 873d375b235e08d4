/* LaneMerge.cs. A sender that sends nothing has no lane, and only the first lane is ever parked. */

/* The heap, as the stamp by which each lane is filed, or 0. */
byte filedBy[2];
bool isSeenInThisPass[2];               /* Whether LaneRing.SeenInPass equals Pass. */
bool isPassUndecided;                   /* _isUndecided */
bool isParked, wasParked;               /* LaneRing.IsParked of the first lane */

#define WatchedCount ((SECOND_SENDS > 0) + !isParked)
#define OnlyWatched (isParked -> 1 : 0)
#define TopOfFronts (filedBy[0] != 0 && (filedBy[1] == 0 || filedBy[0] < filedBy[1]) -> 0 : (filedBy[1] != 0 -> 1 : NONE))

/* LaneRing.HasNews, and then FileFront. The tail only grows, so one read stands for both of theirs. */
inline FileFrontIfNews(lane)
{
    if
    ::  !HasFront(lane) ->
        Step(); tail = Tail[lane];
        if
        ::  tail != seenPeerTail[lane] ->
            See(lane);
            isSeenInThisPass[lane] = HasFront(lane);
            isPassUndecided = isPassUndecided || isUndecided; isUndecided = false
        ::  else -> tail = 0
        fi
    ::  else
    fi;
    filedBy[lane] = (HasFront(lane) -> stampOf[FrontOf(lane)] : 0)
}

inline PeekFronts(oldest)
{
    do
    ::  oldest = TopOfFronts;
        if
        :: oldest == NONE || (HasFront(oldest) && stampOf[FrontOf(oldest)] == filedBy[oldest]) -> break
#ifdef TAKEN_LANE_IS_NOT_FILED_ANEW
        :: else -> filedBy[oldest] = 0
#else
        :: else -> filedBy[oldest] = 0; FileFrontIfNews(oldest)
#endif
        fi
    od
}

inline MakePass()
{
    isSeenInThisPass[0] = false; isSeenInThisPass[1] = false; isPassUndecided = false;
    if
    :: !isParked && filedBy[0] == 0 -> FileFrontIfNews(0)
    :: else
    fi;
    if
    :: SECOND_SENDS > 0 && filedBy[1] == 0 -> FileFrontIfNews(1)
    :: else
    fi
}

inline FindOldestOfSeveral(afresh, oldest)
{
    PeekFronts(oldest);
    again = afresh || oldest == NONE || isPassUndecided;
    do
#ifdef ONE_PASS_IS_ENOUGH
    :: again -> again = false; MakePass(); PeekFronts(oldest)
#else
    :: again || (oldest != NONE && isSeenInThisPass[oldest]) -> again = false; MakePass(); PeekFronts(oldest)
#endif
    :: else -> break
    od;
    isUndecided = isPassUndecided
}

inline FindOldest(afresh, oldest)
{
    if
    ::  WatchedCount == 1 && TopOfFronts == NONE ->
        again = HasFront(OnlyWatched);
        FindFront(OnlyWatched);
        isSeenInThisPass[OnlyWatched] = isSeenInThisPass[OnlyWatched] || (!again && HasFront(OnlyWatched)); again = false;
        oldest = (HasFront(OnlyWatched) -> OnlyWatched : NONE)
    ::  else -> FindOldestOfSeveral(afresh, oldest)
    fi;
#ifdef UNDECIDED_LANE_IS_SKIPPED
    isUndecided = false
#endif
}

/* NoteTaken and NoteSleep, of which any one may lead to LaneRing.TryPark. */
inline MayPark()
{
#ifdef PARKING
    if
    ::  !wasParked ->
        wasParked = true;
        Step(); IsParked = true;
#if defined(TAIL_READ_BEFORE_WRITING)
        Step(); isParked = laneHead[0] == Tail[0];
        Step(); isParked = isParked && !IsWriting;
#elif defined(PARKING_IGNORES_WRITER)
        Step(); isParked = laneHead[0] == Tail[0];
#else
        Step(); isParked = !IsWriting;
        Step(); isParked = isParked && laneHead[0] == Tail[0];
#endif
        if
        :: !isParked -> Step(); IsParked = false
        :: else
        fi
    ::  skip
    fi
#else
    skip
#endif
}

/* LaneSet.OnMessageThroughBroker and TryUnpark */
inline OnMessageThroughBroker(message)
{
    if
    :: isParked && message < FIRST_SENDS -> Step(); IsParked = false; isParked = false
    :: else
    fi
}
