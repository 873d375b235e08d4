/* The receiver's part in the merge: Inbox.Lanes.cs, Inbox.Fetch.cs and Receiver.cs. */

bool isFetching;    /* Inbox._fetch */

inline ChooseFromLane()
{
    FindOldestUntilSame();
    if
    ::  isUndecided -> result = STALLED
    ::  !isUndecided && seen == NONE
    ::  else ->
        FindOpenOffer(hasOffer);
        if
#ifndef LANE_OVERTAKES_BACKLOG
        :: !hasOffer && isBacklogNext -> result = STALLED
#endif
        :: hasOffer && stampOf[HeadOffer] <= stampOf[FrontOf(seen)]
        :: else -> Consume(seen)
        fi
    fi;
    seen = 0; isUndecided = false; hasOffer = false
}

inline TakeOldest()
{
    result = EMPTY;
    do
    ::  result != EMPTY -> break
    ::  result == EMPTY && isFetching ->
        Step();
        if
        :: isFetchComplete -> isFetching = false; TakeFetched()
        :: else -> result = STALLED
        fi
    ::  else ->
        FindOpenOffer(hadOffer);
        head = offerHead;
        ChooseFromLane();
        if
        ::  result == EMPTY && !hadOffer ->
            FindOpenOffer(hadOffer);
            if
            :: !hadOffer -> result = (isBacklogNext -> STALLED : EMPTY); break
            :: else
            fi
        ::  result == EMPTY && hadOffer && head == offerHead ->
            if
            :: (withDescriptors & Bit(HeadOffer)) == 0 -> TryTakeOffer()
            :: else -> isFetching = true; wanted = HeadOffer; Step(); isFetchSubmitted = true       /* StartFetch */
            fi
        ::  else
        fi;
        hadOffer = false; head = 0
    od;
    head = 0
}

/* Inbox.IsMet and Probe */
inline IsMet()
{
    if
    :: isFetching -> Step(); isReady = isFetchComplete
    :: else -> FindOpenOffer(isReady)
    fi;
    isStalled = !isReady && (isFetching || isBacklogNext);
    ExitInbox();
    if
    :: !isFetching && !isStalled -> FindOldest(seen); isReady = (isReady || seen != NONE) && !isUndecided
    :: else
    fi;
    seen = 0; isUndecided = false; isStalled = false
}

/* Receiver.Receive, again and again. */
active proctype Receiver()
{
    RING_LOCALS;
    byte head;
    bool hadOffer, hasOffer, isReady, isStalled;
    mtype result;
    atomic {
        do
        ::  /* Inbox.TryTake */
            TakeOldest();
            ExitInbox();

            /* BlockingWaiters.Sleep */
            isReady = result == TAKEN; result = EMPTY;
            do
            ::  isReady -> isReady = false; break
            ::  else ->
                Step(); isWoken = false;
                IsMet();
                isReady || isWoken
            od
        od
    }
}
