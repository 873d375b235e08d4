using Kdbus.Linux;

namespace Kdbus.Tests;

/// <summary>Plays the pauses of idle and busy machines to the detector. The times are made up, and no clock is read.</summary>
public class ProcessorShortageTests
{
    private const ulong Microsecond = 1_000, Millisecond = 1_000_000;

    private readonly ProcessorShortage _shortage = new();
    private ulong _now = 1_000 * Millisecond;

    [Fact]
    public void Pauses_ThatTakeATwentiethOfTheTime_AreNoShortage()
    {
        for (int i = 0; i < 100; i++)
        {
            PollFor(38 * Millisecond);
            Assert.False(Pause(2 * Millisecond));
        }
        Assert.False(_shortage.IsOn(_now));
    }

    [Theory]
    [InlineData(0)]
    [InlineData(5_000)]
    public void Pauses_AfterEachFewPolls_BeginAShortageHoweverSeldomTheProcessWaits(ulong millisecondsApart)
    {
        bool[] hasBegun = new bool[3];
        for (int i = 0; i < hasBegun.Length; i++)
        {
            _now += millisecondsApart * Millisecond;
            PollFor(100 * Microsecond);
            hasBegun[i] = Pause(4 * Millisecond);
        }
        Assert.Equal([false, false, true], hasBegun);
        Assert.True(_shortage.IsOn(_now + (500 * Millisecond)));
        Assert.False(_shortage.IsOn(_now + (700 * Millisecond)));
    }

    [Fact]
    public void Pause_OfOneThreadWhileAnotherPolls_IsNoShortage()
    {
        ulong start = _now;
        PollFor(50 * Millisecond);
        Assert.False(_shortage.NotePause(start, _now));
    }

    [Fact]
    public void Waits_ThatDoNotPoll_MakeUpForNoLoss()
    {
        Assert.False(Pause(5 * Millisecond));
        for (int i = 0; i < 1000; i++)
            _shortage.NoteRunning(_now += 100 * Microsecond);
        Assert.True(Pause(5 * Millisecond));
    }

    [Fact]
    public void Pause_OfAStoppedProcess_BeginsAShortageOfTwoSeconds()
    {
        Assert.True(Pause(60_000 * Millisecond));
        Assert.True(_shortage.IsOn(_now + (1_999 * Millisecond)));
        Assert.False(_shortage.IsOn(_now + (2_000 * Millisecond)));
    }

    [Theory]
    [InlineData(0, true)]
    [InlineData(5, false)]
    public void Pause_AfterAShortage_BeginsTheNextUnlessPollingHasPaidSince(ulong millisecondsOfPolling, bool begins)
    {
        Assert.True(Pause(10 * Millisecond));
        PollFor((500 + millisecondsOfPolling) * Millisecond);
        Assert.Equal(begins, Pause(5 * Millisecond));
    }

    private void PollFor(ulong duration)
    {
        for (ulong end = _now + duration; _now < end;)
            Pause(10 * Microsecond);
    }

    private bool Pause(ulong duration) => _shortage.NotePause(_now, _now += duration);
}
