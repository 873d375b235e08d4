/* The receiver of release 0.1.0: its Inbox.Lanes.cs and Receiver.cs. It is not modelled with CLOSING or PARKING. */

/* LaneSet.FindOldest */
inline FindOldest(oldest)
{
    FindFront(0);
    FindFront(1);
    if
    :: HasFront(0) && !(HasFront(1) && stampOf[FrontOf(1)] < stampOf[FrontOf(0)]) -> oldest = 0
    :: else -> oldest = (HasFront(1) -> 1 : NONE)
    fi
}

/* The start of Inbox.ChooseFromLane, which leaves the lane in `seen`. */
inline FindOldestUntilSame()
{
    FindOldest(seen);
    do
    ::  seen == NONE -> break
    ::  else ->
        FindOldest(again);
        if
        :: again == seen -> break
        :: else -> seen = again; again = 0
        fi
    od;
    again = 0
}

inline HasQueuedByBroker(isQueued)
{
    FindOpenOffer(isQueued);
    if
    :: !isQueued -> Step(); isQueued = Backlog
    :: else
    fi
}

/* Leaves the answer in `hasOffer`. */
inline AnOfferIsOlder(stamp)
{
    do
    ::  FindOpenOffer(hasOffer);
        if
        :: hasOffer -> break
        :: else
        fi;
        Step();
        if
        :: !Backlog -> FindOpenOffer(hasOffer); break
        :: else -> Step(); isBrokerRung = true
        fi
    od;
    hasOffer = hasOffer && stampOf[HeadOffer] <= stamp
}

inline ChooseFromLane()
{
    FindOldestUntilSame();
    if
    ::  seen != NONE ->
        AnOfferIsOlder(stampOf[FrontOf(seen)]);
        if
        :: hasOffer
        :: else -> Consume(seen)
        fi
    ::  else
    fi;
    seen = 0; hasOffer = false
}

inline TakeOffer()
{
    do
    ::  FindOpenOffer(hasOffer);
        if
        :: !hasOffer -> Step(); result = (Backlog -> NEEDS_COMMAND : EMPTY); break
        :: hasOffer && (withDescriptors & Bit(HeadOffer)) != 0 -> result = NEEDS_COMMAND; break
        :: else -> TryTakeOffer()
        fi;
        if
        :: result == TAKEN -> break
        :: else
        fi
    od;
    hasOffer = false
}

inline TakeOldest()
{
    result = EMPTY;
    do
    ::  FindOpenOffer(hadOffer);
        ChooseFromLane();
        if
        :: result == TAKEN -> break
        :: result != TAKEN && hadOffer -> TakeOffer(); break
        :: else -> FindOpenOffer(hasOffer)
        fi;
        if
        :: hasOffer -> hasOffer = false
        :: else -> Step(); result = (Backlog -> NEEDS_COMMAND : EMPTY); break
        fi
    od;
    hadOffer = false
}

/* Receiver.SelectAsync, with Inbox.TryChooseFromLane. */
inline Select()
{
    result = EMPTY;
    do
    ::  HasQueuedByBroker(hadOffer);
        ChooseFromLane();
        HasQueuedByBroker(hasOffer);
        if
        :: hasOffer && !hadOffer && result != TAKEN -> hasOffer = false
        :: else -> break
        fi
    od;
    hasMoved = false; hasOffer = false;
    if
    :: hadOffer && result != TAKEN -> wanted = NONE; Step(); isFetchSubmitted = true; isFetchComplete -> TakeFetched()
    :: else
    fi;
    hadOffer = false
}

/* Receiver.Receive, again and again. */
active proctype Receiver()
{
    RING_LOCALS;
    bool hadOffer, hasOffer, isReady;
    mtype result;
    atomic {
        do
        ::  /* Receiver.TakeNow */
            TakeOldest();
            ExitInbox();
            if
            :: result == NEEDS_COMMAND -> Select()
            :: else
            fi;

            /* BlockingWaiters.Sleep and Inbox.HasMessage */
            isReady = result == TAKEN; result = EMPTY;
            do
            ::  isReady -> isReady = false; break
            ::  else ->
                Step(); isWoken = false;
                HasQueuedByBroker(isReady);
                hasMoved = false;
                if
                :: !isReady -> FindOldest(seen); isReady = seen != NONE; seen = 0
                :: else
                fi;
                isReady || isWoken
            od
        od
    }
}
