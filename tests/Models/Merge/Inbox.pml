/* The receiver's part in the merge: Inbox.Lanes.cs, Inbox.Fetch.cs and Receiver.cs. */

bool isFetching;    /* Inbox._fetch */

inline ChooseFromLane()
{
    do
    ::  FindOldest(afresh, seen);
        if
        :: isUndecided -> result = STALLED; break
        :: !isUndecided && seen == NONE -> break
        :: else -> FindOpenOffer(hasOffer)
        fi;
        if
#ifndef LANE_OVERTAKES_BACKLOG
        :: !hasOffer && isBacklogNext -> result = STALLED; break
#endif
        :: hasOffer && stampOf[HeadOffer] <= stampOf[FrontOf(seen)] -> seen = 0; hasOffer = false
        :: else -> Consume(seen); seen = 0; hasOffer = false; MayPark(); break
        fi;
        if
        :: afresh -> break
        :: else -> afresh = true
        fi
    od;
    seen = 0; isUndecided = false; afresh = false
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
            ::  (withDescriptors & Bit(HeadOffer)) == 0 ->
                head = HeadOffer;
                TryTakeOffer();
                if
                :: result == TAKEN -> OnMessageThroughBroker(head)
                :: else
                fi
            ::  else -> isFetching = true; wanted = HeadOffer; Step(); isFetchSubmitted = true      /* StartFetch */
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
    :: !isFetching && !isStalled -> FindOldest(false, seen); isReady = (isReady || seen != NONE) && !isUndecided
    :: else
    fi;
    seen = 0; isUndecided = false; isStalled = false
}

/* Receiver.Receive, again and again. */
active proctype Receiver()
{
    RING_LOCALS;
    byte head;
    bool hadOffer, hasOffer, afresh, isReady, isStalled;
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
                MayPark();
                IsMet();
                isReady || isWoken
            od
        od
    }
}
