namespace Kdbus.Tests.Differential;

/// <summary>Short sequences of steps that belong together. Steps that are drawn one by one would seldom answer a call.</summary>
internal sealed class Episodes(Dice dice)
{
    public IEnumerable<Step> Messages()
    {
        (Who from, Who to) = Pair();
        foreach (Step step in MaybeEarnLane(from, to))
            yield return step;
        for (int i = dice.Between(2, 6); i > 0; i--)
        {
            Who sender = dice.Percent(70) ? from : dice.PartnerOf(to);
            yield return dice.Between(0, 9) switch
            {
                0 => new Batch(
                    sender, dice.AddressOf(to), dice.Run(40), dice.Form(), dice.Seldom<Extra>(15),
                    dice.Percent(20) ? dice.Cookie() : 0),
                1 => new Burst(sender, to, dice.Run(12)),
                _ => new Send(
                    dice.NextLabel(), sender, dice.AddressOf(to), dice.Content(), dice.Form(), IsCancelled: dice.Percent(4)),
            };
        }
        for (int i = dice.Between(0, 4); i > 0; i--)
            yield return Look(to);
    }

    public IEnumerable<Step> Priorities()
    {
        (Who from, Who to) = Pair();
        foreach (Step step in MaybeEarnLane(from, to))
            yield return step;
        for (int i = dice.Between(2, 8); i > 0; i--)
        {
            var content = new Content(Extra: dice.OneOf(Extra.None, Extra.None, Extra.Urgent, Extra.Unhurried));
            yield return new Send(dice.NextLabel(), dice.Percent(70) ? from : dice.Peer(), new Address(to), content);
        }
        for (int i = dice.Between(1, 5); i > 0; i--)
        {
            long limit = dice.OneOf(-9, -5, -1, 0, 4, long.MaxValue);
            yield return dice.OneOf(new ReceiveByPriority(to, limit), new Peek(to, limit), Look(to));
        }

        // A connection that has received by priority gets no more lanes.
        foreach (Step step in Replace(to))
            yield return step;
    }

    /// <summary>A call that is answered in time, twice or never.</summary>
    public IEnumerable<Step> Call() => CallWith(meanwhile: (_, _) => []);

    /// <summary>A call during which something ends its lane.</summary>
    public IEnumerable<Step> UpsetCall() => CallWith(Upset);

    public IEnumerable<Step> DroppedCall()
    {
        (Who from, Who to) = Pair();
        int label = dice.NextLabel();
        return
        [
            .. MaybeEarnLane(from, to), new Drain(to), StartCall(label, from, to, dice.Content()),
            .. dice.Percent(30) ? Upset(from, to) : [], .. Maybe(20, new Finish(label)), new Drop(to), new Finish(label),
        ];
    }

    /// <summary>Calls that are open at once, often under one cookie, and are answered in any order.</summary>
    public IEnumerable<Step> OverlappingCalls()
    {
        (Who from, Who to) = Pair();
        ulong cookie = dice.Percent(50) ? dice.Cookie() : 0;
        int[] labels = [.. Enumerable.Range(0, dice.Between(2, 4)).Select(_ => dice.NextLabel())];
        return
        [
            .. MaybeEarnLane(from, to),
            .. labels.Select(label => StartCall(label, from, to, dice.Content() with { Cookie = cookie })),
            new Drain(to),
            .. labels.Select(_ => AnswerTo(dice.OneOf(labels))),
            .. labels.Select(label => new Finish(label)),
        ];
    }

    /// <summary>A call is given up and made again, often under the same cookie. Either may be answered, or both.</summary>
    public IEnumerable<Step> Retry()
    {
        (Who from, Who to) = Pair();
        (int first, int second) = (dice.NextLabel(), dice.NextLabel());
        ulong cookie = dice.Percent(70) ? dice.Cookie() : 0;
        return
        [
            .. MaybeEarnLane(from, to),
            .. GiveUp(first, from, to, dice.Content() with { Cookie = cookie }),
            .. Maybe(60, new Drain(to)), .. Maybe(25, AnswerTo(first)), .. Maybe(40, new EarnLane(from, to, dice.Percent(30))),
            StartCall(second, from, to, dice.Content() with { Cookie = cookie }),
            new Drain(to), .. Maybe(25, AnswerTo(first)), AnswerTo(second), new Finish(second),
        ];
    }

    /// <summary>A call is given up, and answered only when other lanes have come and gone between the two.</summary>
    public IEnumerable<Step> LateAnswer()
    {
        (Who from, Who to) = Pair();
        int label = dice.NextLabel();
        List<Step> steps = [new EarnLane(from, to), .. GiveUp(label, from, to, dice.Content()), new Drain(to)];
        for (int lanes = dice.Between(0, 2); lanes > 0; lanes--)
        {
            steps.Add(new EarnLane(from, to, dice.Percent(25)));
            steps.AddRange(dice.Percent(70) ? [.. Upset(from, to), Look(to), .. Maybe(70, Ask(to))] : []);
        }
        return [.. steps, AnswerTo(label)];
    }

    public IEnumerable<Step> Conversation()
    {
        (Who from, Who to) = Pair();
        Step talk = dice.Percent(50)
            ? new Converse(from, dice.AddressOf(to), dice.Run(40), dice.Form(), dice.Any<Waiting>(), dice.Between(1, 3))
            : new Feed(from, dice.AddressOf(to), dice.Run(dice.OneOf(20, 400)), dice.Any<Waiting>(), dice.Percent(50));
        return [.. MaybeEarnLane(from, to), talk];
    }

    public IEnumerable<Step> Signals()
    {
        (Who from, Who to) = Pair();
        foreach (Step step in MaybeEarnLane(from, to))
            yield return step;
        yield return new Match(to, dice.Seldom<MatchChange>(60), dice.Seldom<Rule>(70), from, (ulong)dice.Between(1, 2));
        for (int i = dice.Between(1, 4); i > 0; i--)
        {
            yield return new Publish(dice.NextLabel(), from, dice.Content(), dice.Any<Topics>(), dice.Form(), dice.Percent(20));
            yield return new Send(
                dice.NextLabel(), from, dice.AddressOf(to), new Content(Extra: dice.OneOf(Extra.None, Extra.None, Extra.Signal)));
        }
        yield return dice.Percent(10) ? new Flood(from) : Look(to);
        if (dice.Percent(25))
        {
            Who publisher = dice.Percent(50) ? from : dice.PartnerOf(to);
            yield return new SignalStream(publisher, to, from, dice.OneOf(40, 200), dice.OneOf(7, 90), dice.Any<Waiting>());
        }
    }

    /// <summary>A name is taken over, waited for or given up while messages go to it, and mostly comes back.</summary>
    public IEnumerable<Step> NameChange()
    {
        (Who from, Who owner) = Pair();
        Who rival = dice.PartnerOf(owner);
        By ByName() => dice.Percent(80) ? By.Name : By.IdAndName;
        Step ToName() => new Send(dice.NextLabel(), from, new Address(owner, ByName()), dice.Content());
        return
        [
            .. MaybeEarnLane(from, owner), ToName(),
            new Acquire(rival, owner, (NameFlags)dice.Between(0, 7), dice.Form()), ToName(),
            .. Maybe(50, new Release(owner, owner, dice.Form())), .. Maybe(50, new EarnLane(from, rival)), ToName(), Ask(from),
            .. Maybe(85, new Release(rival, owner, dice.Form()), new Acquire(owner, owner)),
            .. MaybeEarnLane(from, owner), ToName(), ToName(),
        ];
    }

    /// <summary>A peer with a lane gains and loses a second name, which is sent to never, seldom or often.</summary>
    public IEnumerable<Step> SecondName()
    {
        (Who from, Who owner) = Pair();
        var second = new Address(Who.X, By.Name);
        Step SendTo(Address to) => new Send(dice.NextLabel(), from, to, dice.Content());
        Step[] gain = [new Acquire(owner, Who.X), .. Maybe(15, new Acquire(from, Who.X, NameFlags.Queue))];
        bool gainsFirst = dice.Percent(50);
        return
        [
            .. gainsFirst ? gain : [], .. MaybeEarnLane(from, owner), .. gainsFirst ? [] : gain,
            .. Maybe(40, SendTo(second)), .. Maybe(25, new Batch(from, second, new Run(70)), new EarnLane(from, owner)),
            SendTo(new Address(owner, By.Name)), .. Maybe(30, SendTo(second)),
            .. CallBetween(from, owner, (_, _) => [new Release(owner, Who.X), SendTo(second)]),
            SendTo(second), SendTo(dice.AddressOf(owner)), new Drain(owner), new Release(from, Who.X),
        ];
    }

    /// <summary>A peer is confined, and its policy changes or its endpoint goes while it talks in both directions.</summary>
    public IEnumerable<Step> Sandbox()
    {
        (Who confined, Who service) = Pair();
        AccessLevel? ForOthers() => dice.OneOf<AccessLevel?>(null, AccessLevel.See, AccessLevel.Own);
        Step Out() => new Send(dice.NextLabel(), confined, dice.AddressOf(service), dice.Content());
        Step[] Change(Who from, Who to) => dice.Between(0, 9) switch
        {
            0 => [new RemoveEndpoint(confined)],
            1 => [new Release(service, service), Out(), new Acquire(service, service)],
            _ => [new Confine(confined, service, dice.OneOf(AccessLevel.See, AccessLevel.Talk), ForOthers()), Out()],
        };
        return
        [
            new Reconnect(confined, Role.OnOpenEndpoint), new Acquire(confined, confined),
            .. Maybe(70, new Confine(confined, service, ForOthers: ForOthers())), .. MaybeEarnLane(confined, service), Out(),
            .. CallBetween(confined, service, Change), .. CallBetween(service, confined, Change),
            Out(), Ask(confined), new Drain(service), .. Replace(confined),
        ];
    }

    /// <summary>An activator takes over a name, with the unread messages to it, and hands both to a service.</summary>
    public IEnumerable<Step> Activation()
    {
        (Who from, Who to) = Pair();
        int label = dice.NextLabel();
        Step[] activator = [new Reconnect(Who.X, Role.Activator, to)];
        bool comesFirst = dice.Percent(25);
        Step ToName() => new Send(dice.NextLabel(), from, new Address(to, By.Name), dice.Content());
        return
        [
            .. comesFirst ? activator : [], .. MaybeEarnLane(from, to),
            .. Maybe(50, ToName()), new Call(label, from, new Address(to, By.Name), dice.Content(), dice.Form()),
            .. comesFirst ? [] : activator, .. Maybe(30, Look(to)),
            dice.Percent(70) ? new Release(to, to) : new Reconnect(to), ToName(), Look(Who.X),
            new Acquire(to, to), new Drain(to), AnswerTo(label), new Finish(label), new Reconnect(Who.X),
        ];
    }

    /// <summary>A service that has lanes and an activator stops with messages and calls unread, and another takes over.</summary>
    public IEnumerable<Step> Restart()
    {
        (Who from, Who to) = Pair();
        (Who other, Who next) = (dice.PartnerOf(to), dice.Percent(50) ? to : dice.Peer());
        int[] labels = [.. Enumerable.Range(0, dice.Between(1, 3)).Select(_ => dice.NextLabel())];
        Address Service() => dice.Percent(75) ? new Address(to, By.Name) : dice.AddressOf(to);
        Step Message() => new Send(dice.NextLabel(), dice.OneOf(from, other), Service(), dice.Content());
        Step[] Meanwhile() => dice.Between(0, 11) switch
        {
            0 => [new Finish(dice.OneOf(labels))],
            1 => [new Acquire(from, Who.X), Message(), new Release(from, Who.X)],
            2 => [new Update(to, MetadataKinds.Names), new Update(to, MetadataKinds.None)],
            3 => [new DoomedCall(dice.NextLabel(), from, Service(), new(), dice.Form())],
            4 => [dice.OneOf<Step>(new Disconnect(other), new ByeBye(other)), .. Replace(other)],
            5 or 6 => [Look(to), .. Maybe(50, AnswerTo(labels[0]))],
            _ => [Message()],
        };
        Step[] stop = dice.Percent(50)
            ? [new Release(to, to)]
            : [.. Maybe(25, new ByeBye(to)), new Reconnect(to, dice.OneOf(Role.Ordinary, Role.Ordinary, Role.WithMetadata))];
        return
        [
            new Reconnect(Who.X, Role.Activator, to), new Acquire(to, to), new EarnLane(from, to), .. MaybeEarnLane(other, to),
            .. labels.SelectMany(label =>
                (Step[])[new Call(label, from, Service(), dice.Content(), dice.Form(), dice.Percent(50)), .. Meanwhile()]),
            Message(), .. stop, .. Meanwhile(), .. Maybe(20, Look(Who.X)), .. Maybe(10, new Reconnect(Who.X)),
            new Acquire(next, to), new Drain(next), new Drain(to), .. labels.Select(AnswerTo),
            .. labels.Select(label => new Finish(label)), new Release(next, to), .. Replace(to), new Reconnect(Who.X),
        ];
    }

    /// <summary>A peer leaves, or tries to, with messages and calls under way in both directions.</summary>
    public IEnumerable<Step> Departure()
    {
        (Who from, Who to) = Pair();
        (Who leaver, int label) = (dice.OneOf(from, to), dice.NextLabel());
        return
        [
            .. MaybeEarnLane(from, to), StartCall(label, from, to, dice.Content()),
            .. Maybe(50, new Send(dice.NextLabel(), from, dice.AddressOf(to), dice.Content())),
            .. Maybe(70, new Drain(to)), .. Maybe(30, AnswerTo(label)), .. Maybe(60, new Drain(leaver)),
            dice.Percent(60) ? new ByeBye(leaver, dice.Form()) : new Disconnect(leaver, dice.Form()),
            new Send(dice.NextLabel(), from, dice.AddressOf(to), dice.Content()), Look(to), AnswerTo(label), new Finish(label),
            .. Replace(leaver),
        ];
    }

    /// <summary>A peer is of an unusual kind for the length of a call.</summary>
    public IEnumerable<Step> UnusualPeer()
    {
        Who seat = dice.Peer();
        var role = (Role)dice.Between((int)Role.WithoutLanes, (int)Role.OnClosedEndpoint);
        return
        [
            new Reconnect(seat, role, Form: dice.Form()), new Acquire(seat, seat),
            .. CallBetween(seat, dice.PartnerOf(seat), (_, _) => []), .. CallBetween(dice.PartnerOf(seat), seat, (_, _) => []),
            .. Replace(seat),
        ];
    }

    private static Step[] Replace(Who seat) => [new Reconnect(seat), new Acquire(seat, seat)];

    private (Who From, Who To) Pair()
    {
        Who from = dice.Peer();
        return (from, dice.PartnerOf(from));
    }

    private Step[] Maybe(int chance, params Step[] steps) => dice.Percent(chance) ? steps : [];

    private Step[] MaybeEarnLane(Who from, Who to) => Maybe(85, new EarnLane(from, to, InAHurry: dice.Percent(10)));

    private IEnumerable<Step> CallWith(Func<Who, Who, Step[]> meanwhile)
    {
        (Who from, Who to) = Pair();
        return CallBetween(from, to, meanwhile);
    }

    private IEnumerable<Step> CallBetween(Who from, Who to, Func<Who, Who, Step[]> meanwhile)
    {
        int label = dice.NextLabel();
        Step[] upset = meanwhile(from, to);
        List<Step> steps =
        [
            StartCall(label, from, to, dice.Content()), .. Maybe(30, Look(to)), new Drain(to),
            .. Maybe(90, AnswerTo(label)), .. Maybe(25, AnswerTo(label)), new Finish(label), .. Maybe(15, AnswerTo(label)),
        ];
        int at = 1;
        foreach (Step step in upset)
            steps.Insert(at = dice.Between(at, Math.Min(at + 2, steps.Count - 1)) + 1, step);
        return [.. MaybeEarnLane(from, to), .. steps];
    }

    private Step StartCall(int label, Who from, Who to, Content content) => dice.Percent(15)
        ? new Send(label, from, dice.AddressOf(to), content, dice.Form(), ExpectReply: true)
        : new Call(label, from, dice.AddressOf(to), content, dice.Form(), HasDeadline: dice.Percent(50));

    private Step[] GiveUp(int label, Who from, Who to, Content content) => dice.Between(0, 9) switch
    {
        0 => [new DoomedSend(label, from, dice.AddressOf(to), content)],
        < 6 => [new DoomedCall(label, from, dice.AddressOf(to), content, dice.Form(), dice.Seldom<Expiry>(25))],
        _ => [new Call(label, from, dice.AddressOf(to), content, dice.Form()), .. Maybe(50, new Drain(to)), new Finish(label)],
    };

    private Answer AnswerTo(int label) => new(
        label, dice.Content(), dice.Percent(50) ? dice.OneOf(Way.Reply, Way.ReplyAsync, Way.Send) : dice.Seldom<Way>(50),
        dice.Seldom<By>(50), dice.Percent(8) ? dice.Peer() : null, ThenSend: dice.Percent(25));

    private Step Look(Who peer) => dice.OneOf<Step>(
        new Receive(peer, dice.Any<Waiting>()), new Receive(peer, dice.Any<Waiting>()), new Peek(peer, Replies: dice.Percent(25)),
        new Drop(peer), new Drain(peer));

    private Query Ask(Who peer) => new(peer, dice.AddressOf(dice.Peer()), dice.Form());

    /// <summary>Something that ends the lane between two peers, and then what allows a new one.</summary>
    private Step[] Upset(Who from, Who to)
    {
        Who end = dice.OneOf(from, to);
        MetadataKinds metadata = dice.OneOf(MetadataKinds.Timestamp | MetadataKinds.Names, MetadataKinds.All);
        return dice.Between(0, 6) switch
        {
            0 => [new Acquire(end, Who.X), new Release(end, Who.X)],
            1 => [new Release(end, end), new Acquire(end, end)],
            2 => [new Reconnect(Who.X, Role.Monitor), new Drain(Who.X), new Reconnect(Who.X)],
            3 => [new Reconnect(Who.X, Role.PolicyHolder, end), new Update(Who.X, PolicyFor: dice.Peer()), new Reconnect(Who.X)],
            4 => [new Update(end, metadata, Form: dice.Form()), new Update(end, MetadataKinds.None)],
            5 => [new Update(end, Send: dice.OneOf(MetadataKinds.None, MetadataKinds.All), Form: dice.Form())],
            _ => [new DoomedCall(dice.NextLabel(), from, new Address(to), new(), dice.Form())],
        };
    }
}
