namespace Kdbus.Tests.Differential;

/// <summary>Programs with which <see cref="DifferentialTests"/> found a difference. Here they outlast changes of seed.</summary>
[Collection(nameof(DifferentialTests))]
public sealed class ShrunkProgramTests
{
    // Some differences need a lane to be freed in the background at the right moment.
    private const int Plays = 5;

    /// <summary>B holds call 1, which came by a lane from A.</summary>
    private static readonly Step[] CallReceived =
        [new EarnLane(Who.A, Who.B), new Call(1, Who.A, new(Who.B), new()), new Drain(Who.B)];

    /// <summary>Call 1 is in the lane from A to B, unread.</summary>
    private static readonly Step[] CallUnread = CallReceived[..^1];

    [Fact]
    public Task Retry_UnderTheCookieOfATimedOutCall_IsAnsweredAlike() => AssertAlike(
        new EarnLane(Who.A, Who.B),
        new DoomedCall(1, Who.A, new(Who.B), new(Cookie: 77)),
        new Call(2, Who.A, new(Who.B), new(Cookie: 77)),
        new Drain(Who.B),
        new Answer(2, new()),
        new Finish(2));

    [Fact]
    public Task LateReply_AfterANewerLaneHasEnded_FailsAlike() => AssertAlike(
    [
        .. CallUnread,
        new Finish(1),
        new EarnLane(Who.B, Who.A),
        new DoomedCall(2, Who.B, new(Who.A), new()),
        new Query(Who.B, new(Who.A)),
        new Answer(1, new()),
    ]);

    [Fact]
    public Task TwoOpenCalls_UnderOneCookie_AreAnsweredInTheSameOrder() => AssertAlike(
    [
        .. CallUnread,
        new Call(2, Who.A, new(Who.B), new(Cookie: 1)),
        new Drain(Who.B),
        new Answer(1, new()),
        new Finish(1),
        new Finish(2),
    ]);

    [Fact]
    public Task Reply_SentToTheCallersName_ArrivesAlike() =>
        AssertAlike([.. CallReceived, new Answer(1, new(), Way.Send, By.Name), new Finish(1)]);

    [Fact]
    public Task Reply_SentToTheCallersIdAndName_ArrivesAlike() =>
        AssertAlike([.. CallReceived, new Answer(1, new(), Way.Send, By.IdAndName), new Finish(1)]);

    [Fact]
    public Task Reply_SentToTheCallersIdAndANameThatItLacks_FailsAlike() =>
        AssertAlike([new Release(Who.A, Who.A), .. CallReceived, new Answer(1, new(), Way.Send, By.IdAndName), new Finish(1)]);

    [Fact]
    public Task Reply_ToACallThatWasOnlyPeekedAt_ArrivesAlike() =>
        AssertAlike([.. CallUnread, new Peek(Who.B, Replies: true), new Finish(1)]);

    [Fact]
    public Task Reply_AfterAMalformedOne_ArrivesAlike() =>
        AssertAlike([.. CallReceived, new Answer(1, new(Extra: Extra.TypeZero)), new Answer(1, new()), new Finish(1)]);

    [Fact]
    public Task Reply_WithThePayloadTypeOfADroppedCall_ArrivesAlike() =>
        AssertAlike([.. CallReceived, new Answer(1, new(Extra: Extra.DroppedCallType)), new Finish(1)]);

    [Fact]
    public Task BatchOfReplies_AfterTheLaneHasEnded_StopsAlike() =>
        AssertAlike([.. CallReceived, new Release(Who.B, Who.B), new Answer(1, new(), Way.SendBatch), new Finish(1)]);

    [Fact]
    public Task Drop_OfACall_LeavesTheSameNextCookie() =>
        AssertAlike([.. CallUnread, new Drop(Who.B), new Send(2, Who.B, new(Who.C), new())]);

    [Fact]
    public Task Drop_OfACallThatWasGivenUp_CountsAlike() => AssertAlike([.. CallUnread, new Finish(1), new Drop(Who.B)]);

    [Fact]
    public Task Drop_OfACallThatWasGivenUp_LeavesItsRetryOpen() => AssertAlike(
    [
        new EarnLane(Who.A, Who.B),
        new Call(1, Who.A, new(Who.B), new(Cookie: 7)),
        new Finish(1),
        new Call(2, Who.A, new(Who.B), new(Cookie: 7)),
        new Drop(Who.B),
        new Drain(Who.B),
        new Answer(2, new()),
        new Finish(2),
    ]);

    [Fact]
    public Task Drop_OfACall_LooksAlikeToAMonitor() =>
        AssertAlike([.. CallUnread, new Reconnect(Who.X, Role.Monitor), new Drop(Who.B), new Drain(Who.X)]);

    [Fact]
    public Task ByeBye_AfterDisposalWithAnUnreadCall_FailsAlike() =>
        AssertAlike([.. CallUnread, new Disconnect(Who.B), new ByeBye(Who.B)]);

    [Fact]
    public Task ThreeOpenCalls_UnderOneCookie_AreAnsweredInTheSameOrder() => AssertAlike(
        new EarnLane(Who.A, Who.B),
        new Send(1, Who.A, new(Who.B), new(Cookie: 9), ExpectReply: true),
        new Call(2, Who.A, new(Who.B), new(Cookie: 9)),
        new Send(3, Who.A, new(Who.B), new(Cookie: 9), ExpectReply: true),
        new Drain(Who.B),
        new Answer(2, new()),
        new Answer(3, new()),
        new Answer(1, new()),
        new Finish(2));

    [Fact]
    public Task ReplyByName_ToALaneCallAndAnOlderOneUnderOneCookie_AnswersTheSameOne() => AssertAlike(
        new EarnLane(Who.A, Who.B),
        new Call(1, Who.A, new(Who.B), new(Size: 4097, Cookie: 2)),
        new Call(2, Who.A, new(Who.B), new(Cookie: 2)),
        new Drain(Who.B),
        new Answer(1, new(), Way.SendBatch, By.Name),
        new Finish(1));

    private static async Task AssertAlike(params Step[] program)
    {
        bool usedLane = false;
        for (int play = 0; play < Plays; play++)
        {
            Comparison plays = await Threads.Start(() => Comparison.Of(program, Settings.LanesOff, Settings.LanesOn));
            if (plays.Differs)
                Assert.Fail($"The plays differ:\n{plays.Explain("lanes off", "lanes on ")}");
            usedLane |= plays.Second.Any(played => played.UsedLane);
        }
        Assert.True(usedLane, "No play used a lane.");
    }
}
