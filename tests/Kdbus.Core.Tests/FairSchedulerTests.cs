using Kdbus.Core.Accounting;

namespace Kdbus.Core.Tests;

public sealed class FairSchedulerTests
{
    private const ulong Start = 1_000_000_000, Long = 5 * FairScheduler.AllowedLead, Short = 1000;

    private readonly FairScheduler _pacer = new();
    private readonly TimeShare _busy = new(), _light = new();
    private ulong _now = Start;

    [Fact]
    public void Account_ThatIsTheOnlyOne_IsNotMeasured()
    {
        Assert.True(_pacer.TryAdmit(_busy, _now) && _pacer.TryAdmit(_busy, _now));
        Assert.False(_pacer.IsShared);
        Assert.True(_pacer.TryAdmit(_light, _now) && _pacer.IsShared);
    }

    [Fact]
    public void Account_ThatHasHadItsSlice_WaitsForTheNextRound()
    {
        Assert.True(TryTurn(_light, Short) && TryTurn(_busy, FairScheduler.Slice - 1) && TryTurn(_busy, 1));

        Assert.Equal((false, true), (TryTurn(_busy, 1), TryTurn(_light, Short)));
        _pacer.BeginRound();
        Assert.True(TryTurn(_busy, 1));
    }

    [Fact]
    public void BusyAccount_WhileNobodyElseIsActive_NeverRests()
    {
        Assert.True(TryTurn(_light, Short));
        Assert.All(Enumerable.Range(0, 100), _ => Assert.True(TryInNewRound(_busy, Long)));
    }

    [Fact]
    public void BusyAccount_AfterAnothersTurn_WaitsAMomentForItsNext()
    {
        Assert.True(TryTurn(_light, Short) && TryTurn(_busy, Long) && TryTurn(_light, Short));

        Assert.Equal(_now + FairScheduler.ActivityWindow, _pacer.PausedUntil(_busy));
        _now += FairScheduler.ActivityWindow - 1;
        Assert.False(TryInNewRound(_busy, Long));
        _now++;
        Assert.True(TryInNewRound(_busy, Long));
    }

    [Theory]
    [InlineData(Short)]
    [InlineData(FairScheduler.Slice)]
    [InlineData(Long)]
    public void BusyAccount_BesideOneThatIsAlwaysActive_GetsHalfTheTimeAndNeverHoldsItBack(ulong turn)
    {
        ulong worked = 0;
        while (_now < Start + (200 * Long))
        {
            Assert.True(TryInNewRound(_light, Short));
            ulong before = _now;
            while (TryTurn(_busy, turn))
                worked += turn;
            _now += _now == before ? 9 * Short : 0;
        }

        Assert.InRange((double)worked / (_now - Start), 0.45, 0.55);
    }

    [Fact]
    public void Rest_AfterAnAgeAlone_IsOnlyForTheLastTurn()
    {
        Assert.True(TryTurn(_light, Short));
        for (int i = 0; i < 100; i++)
            Assert.True(TryInNewRound(_busy, Long));

        Assert.Equal(_now + FairScheduler.AllowedLead + Long, _busy.PauseEnd);
    }

    [Fact]
    public void Rest_AfterATurnInWhichTheBrokerWasStopped_IsBounded()
    {
        Assert.True(TryTurn(_light, Short) && TryTurn(_busy, 1000 * FairScheduler.MaxPause));
        Assert.Equal(_now + FairScheduler.MaxPause, _busy.PauseEnd);
    }

    private bool TryInNewRound(TimeShare share, ulong cost)
    {
        _pacer.BeginRound();
        return TryTurn(share, cost);
    }

    private bool TryTurn(TimeShare share, ulong cost)
    {
        if (!_pacer.TryAdmit(share, _now))
            return false;
        _pacer.Charge(share, _now, _now += cost);
        return true;
    }
}
