using Kdbus.Protocol.DBus;

namespace Kdbus.Tests.AfBus;

public sealed class DBusFilterTests : TrafficTest
{
    private const string Name = "com.example.Owner";

    private static readonly DBusPacket Tick = new();
    private static readonly DBusPacket Addressed = new() { Destination = Name };

    private readonly AfBusSocket _listener;
    private readonly (AfBusSocket Client, AfBusSocket Accepted) _sender;
    private readonly (AfBusSocket Client, AfBusSocket Accepted) _reader;

    public DBusFilterTests()
    {
        _listener = Listen(backlog: 8, AfBusProtocol.DBus);
        (_sender, _reader) = (Admit(_listener), Admit(_listener));
    }

    [Theory]
    [InlineData("", "type='error'")]
    [InlineData("type='signal'", "type='method_call'")]
    [InlineData("interface='com.example.Clock'", "interface='com.example.Clocks'")]
    [InlineData("member='Tick'", "member='Tic'")]
    [InlineData("path='/com/example/clock'", "path='/com/example'")]
    [InlineData("path_namespace='/com/example'", "path_namespace='/com/ex'")]
    [InlineData("path_namespace='/'", "path_namespace='/com/example/clock/hand'")]
    [InlineData("arg0='com.example.Zone'", "arg0='com.example'")]
    [InlineData("arg1='/zones/utc'", "arg2='/zones/utc'")]
    [InlineData("arg1path='/zones/'", "arg1path='/zones'")]
    [InlineData("arg0namespace='com.example'", "arg0namespace='com.ex'")]
    [InlineData("type='signal',member='Tick',arg1='/zones/utc'", "type='signal',member='Tick',arg1='/zones/cet'")]
    public async Task Multicast_EachKeyInEitherByteOrder_PassesIfAnyRuleMatches(string matching, string other)
    {
        _reader.Accepted.AddMatch(other);
        Assert.False(Passes(Tick) || Passes(Tick with { IsBigEndian = true }));

        _reader.Accepted.AddMatch(matching);
        Assert.True(Passes(Tick) && Passes(Tick with { IsBigEndian = true }));
        await _sender.Client.SendToAsync(AllJoined, Tick.ToBytes());
        Assert.Single(TakeAll(_reader.Client));
        Assert.Empty(TakeAll(_sender.Client));
    }

    [Fact]
    public void Unicast_WhateverItHolds_PassesUnchanged()
    {
        foreach (byte[] packet in new[] { [1, 2, 3], Tick.ToBytes(), (Addressed with { Sender = ":9.9" }).ToBytes() })
        {
            byte[] buffer = new byte[512];
            _sender.Client.SendTo(_reader.Client.LocalAddress, packet);
            Assert.Equal(packet, buffer[.._reader.Client.ReceiveFrom(buffer).Length]);
        }
    }

    [Fact]
    public void Copy_NothingRecordedOrFromTheMaster_IsDropped()
    {
        Assert.False(Passes(Tick));
        _reader.Accepted.AddMatch("");
        _reader.Accepted.SetEavesdropping(true);

        _sender.Accepted.SendTo(AllJoined, Tick.ToBytes());
        _sender.Accepted.SendTo(AfBusAddress.Master, Tick.ToBytes());

        Assert.Empty(TakeAll(_reader.Client));
    }

    [Fact]
    public void Multicast_NotExactlyOneMessage_IsDropped()
    {
        _reader.Accepted.AddMatch("");
        byte[] good = Tick.ToBytes();
        byte[][] bad =
        [
            [], good[..15], good[..^1], [.. good, 0], [.. good, .. good],
            With(0, (byte)'x'), With(1, 0), With(1, 5), With(3, 2),
        ];

        Assert.All(bad, packet => Assert.False(Passes(packet)));
        Assert.True(Passes(good) && Passes(Tick with { Type = DBusMessageType.MethodCall }));

        byte[] With(int index, byte value) => [.. good[..index], value, .. good[(index + 1)..]];
    }

    [Fact]
    public void Multicast_AnyByteDamaged_HarmsNobody()
    {
        _reader.Accepted.AddMatch("arg0namespace='com',arg1path='/zones/'");
        for (int index = 0; index < Tick.ToBytes().Length; index++)
        {
            byte[] packet = Tick.ToBytes();
            packet[index] ^= 0xff;
            Passes(packet);
        }
        Assert.True(Passes(Tick));
    }

    [Fact]
    public void Multicast_WithADestination_ReachesItsOwnerFromNameAcquiredToNameLost()
    {
        _reader.Accepted.AddMatch("");
        Assert.False(Passes(Addressed));
        Announce(_reader, "NameAcquired", Name);
        Assert.True(Passes(Addressed));
        Announce(_sender, "NameLost", Name);
        Assert.True(Passes(Addressed));
        Announce(_reader, "NameLost", Name);
        Assert.False(Passes(Addressed));
    }

    [Fact]
    public void NameAcquired_FromAClient_TeachesNothing()
    {
        _sender.Client.SendTo(_reader.Client.LocalAddress, DBusPacket.Announcing("NameAcquired", Name).ToBytes());
        Receive(_reader.Client);

        Assert.False(Passes(Addressed));
    }

    [Fact]
    public async Task Multicast_WaitsForAFullOwnerThatLosesTheName_GoesToTheNewOwner()
    {
        var heir = Admit(_listener);
        Announce(_reader, "NameAcquired", Name);
        SendUntilFull(_sender.Client, _reader.Client.LocalAddress);
        var send = _sender.Client.SendToAsync(AllJoined, Addressed.ToBytes());
        _sender.Client.GetStatus();

        Announce(heir, "NameAcquired", Name);

        await send;
        Assert.Single(TakeAll(heir.Client));
    }

    [Fact]
    public void NameAcquired_AtTheLimit_IsRefusedOnlyForANewName()
    {
        int count = 0;
        Assert.Throws<BusException>(void () =>
        {
            while (count < 100_000)
                Announce(_reader, "NameAcquired", $"{Name}{count++}");
        });

        Announce(_reader, "NameAcquired", $"{Name}0");
        Assert.False(Passes(Tick with { Destination = $"{Name}{count - 1}" }));
    }

    [Theory]
    [InlineData(Name)]
    [InlineData(":0.1")]
    public void SenderKey_WhateverTheFieldClaims_HoldsOnlyForTheOwner(string name)
    {
        _reader.Accepted.AddMatch($"sender='{name}'");
        Assert.False(Passes(Tick with { Sender = name }));
        Announce(_sender, "NameAcquired", name);
        Assert.True(Passes(Tick) && Passes(Tick with { Sender = ":9.9" }));
        Announce(_sender, "NameLost", name);
        Assert.False(Passes(Tick with { Sender = name }));
    }

    [Fact]
    public void Rules_NamesAndClientsComeAndGo_BringNoSignalOfTheBrokersOwn()
    {
        _reader.Accepted.AddMatch("");
        _reader.Accepted.AddMatch("eavesdrop='true'");
        var passing = Admit(_listener);
        Announce(passing, "NameAcquired", Name);
        passing.Client.Dispose();
        Assert.True(Receive(passing.Accepted).Packet.IsEndOfStream);

        Assert.Empty(TakeAll(_reader.Client));
        Assert.False(Passes(Addressed));
    }

    [Theory]
    [InlineData("eavesdrop='true'", true, true)]
    [InlineData("eavesdrop='true'", false, false)]
    [InlineData("", true, false)]
    [InlineData($"eavesdrop='true',destination='{Name}'", true, true)]
    [InlineData("eavesdrop='true',destination='com.example.Reader'", true, false)]
    public void Copy_AddressedToAnother_TakesAnEavesdropperAndItsRule(string rule, bool eavesdrops, bool passes)
    {
        Announce(_reader, "NameAcquired", "com.example.Reader");
        _reader.Accepted.AddMatch(rule);
        _reader.Accepted.SetEavesdropping(eavesdrops);

        Assert.Equal(passes, Passes(Addressed));
        _sender.Client.SendTo(AfBusAddress.Master, Addressed.ToBytes());
        Assert.Equal(passes ? 1 : 0, TakeAll(_reader.Client).Count);
    }

    [Theory]
    [InlineData("colour='red'")]
    [InlineData("argument='x'")]
    [InlineData("arg64='x'")]
    [InlineData("member='Tick")]
    [InlineData("type='signal',type='signal'")]
    [InlineData("interface='a.b',interface='a.b'")]
    [InlineData("member='A',member='A'")]
    [InlineData("sender='a.b',sender='a.b'")]
    [InlineData("destination='a.b',destination='a.b'")]
    [InlineData("path='/a',path_namespace='/a'")]
    [InlineData("arg0=com.example.Zone\0more")]
    public void AddMatch_BadRule_IsInvalidAndRecordsNothing(string rule)
    {
        FailsWith(Errno.EINVAL, () => _reader.Accepted.AddMatch(rule));
        FailsWith(Errno.EINVAL, _reader.Accepted.ClearMatches);
    }

    [Fact]
    public void AddMatch_LongRules_CountEveryKeyUpTo1024Bytes()
    {
        string[] arguments = [.. Enumerable.Repeat("a", 20)];
        _reader.Accepted.AddMatch(string.Join(',', arguments.Select((value, index) => $"arg{index}={value}")));
        _reader.Accepted.AddMatch("arg0=".PadRight(1024, 'b'));
        FailsWith(Errno.EINVAL, () => _reader.Accepted.AddMatch("arg0=".PadRight(1025, 'b')));

        Assert.True(Passes(Tick with { Arguments = arguments }) && Passes(Tick with { Arguments = [new('b', 1019)] }));
        Assert.False(Passes(Tick with { Arguments = [.. arguments[1..], "z"] }));
    }

    [Fact]
    public void AddMatch_WithoutEnd_RunsOutOfMemoryAllowance() => FailsWith(Errno.ENOMEM, () =>
    {
        for (int count = 0; count < 1_000_000; count++)
            _reader.Accepted.AddMatch("arg0=".PadRight(1024, 'b'));
    });

    [Fact]
    public void RemoveMatch_EqualRules_RemovesOneAtATime()
    {
        FailsWith(Errno.EINVAL, () => _reader.Accepted.RemoveMatch("member='Tick'"));
        _reader.Accepted.AddMatch("type='signal',member='Tick'");
        _reader.Accepted.AddMatch("type='signal',member='Tick'");

        _reader.Accepted.RemoveMatch("member='Tick'");
        _reader.Accepted.RemoveMatch("member=Tick,type=signal");
        Assert.True(Passes(Tick));
        _reader.Accepted.RemoveMatch("type='signal',member='Tick'");
        Assert.False(Passes(Tick));
    }

    [Fact]
    public void ClearMatches_RulesAndNames_ForgetsBoth()
    {
        _reader.Accepted.AddMatch("");
        Announce(_reader, "NameAcquired", Name);

        _reader.Accepted.ClearMatches();

        Assert.False(Passes(Tick) || Passes(Addressed));
        FailsWith(Errno.EINVAL, _reader.Accepted.ClearMatches);
    }

    [Fact]
    public void Rules_SetByAClient_AreNotPermitted()
    {
        _reader.Accepted.AddMatch("member='Tick'");

        FailsWith(Errno.EPERM, () => _reader.Client.AddMatch(""));
        FailsWith(Errno.EPERM, () => _reader.Client.RemoveMatch("member='Tick'"));
        FailsWith(Errno.EPERM, _reader.Client.ClearMatches);

        Assert.True(Passes(Tick));
        Assert.False(Passes(Tick with { Member = "Tock" }));
    }

    [Fact]
    public void Rules_OnAPlainBus_AreInvalid()
    {
        var plain = NewSocket();
        plain.Bind($"{BusPath}-plain");
        plain.Listen();

        FailsWith(Errno.EINVAL, () => Admit(plain).Accepted.AddMatch(""));
    }

    private static void Announce((AfBusSocket Client, AfBusSocket Accepted) to, string member, string name)
    {
        to.Accepted.SendTo(AfBusAddress.Master, DBusPacket.Announcing(member, name).ToBytes());
        Receive(to.Client);
    }

    private bool Passes(DBusPacket packet) => Passes(packet.ToBytes());

    private bool Passes(byte[] packet)
    {
        _sender.Client.SendTo(AllJoined, packet);
        return TakeAll(_reader.Client).Count > 0;
    }
}
