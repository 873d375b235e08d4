namespace Kdbus.DBus.Tests;

public abstract class MatchTests(BusProgram program) : BusTest(program)
{
    public sealed class OnDBusDaemon() : MatchTests(BusProgram.DBusDaemon);

    public sealed class OnKdbus() : MatchTests(BusProgram.Kdbus);

    [Fact]
    public void Rule_OfEachKind_SelectsItsSignals()
    {
        (Client sender, Client listener) = (Connect().Owning(Service), Connect().Owning(OtherService));
        Wire plain = Signal();
        (string Rule, Wire[] Hits, Wire[] Misses)[] cases =
        [
            ("", [plain], []),
            ("type='signal'", [plain], []),
            ("type='method_call'", [], [plain]),
            ($"sender='{sender.Name}'", [plain], []),
            ($"sender='{Service}'", [plain], []),
            ($"sender='{OtherService}'", [], [plain]),
            ($"sender='{Driver}'", [], [plain with { Sender = Driver }]),
            ($"destination='{listener.Name}'", [], [plain]),
            ($"interface='{Face}'", [plain], [plain with { Interface = $"{Face}.More" }]),
            ("member='Changed'", [plain], [Signal("Change"), Signal("changed")]),
            ("path='/a'", [At("/a")], [At("/a/b"), At("/")]),
            ("path_namespace='/a'", [At("/a"), At("/a/b/c")], [At("/ab"), At("/")]),
            ("path_namespace='/'", [At("/"), At("/a")], []),
            ("arg0='/a'", [With("/a"), With("/a", 1)],
                [plain, With("/ab"), With(1), WithPath("/a"), With(new Variant("s", "/a"))]),
            ("arg0=''", [With("")], [plain, With("a")]),
            ("arg0='a',arg2='c'", [With("a", new byte[3], "c")], [With("a", "c"), With("b", "b", "c")]),
            ("arg63='z'", [With([.. Enumerable.Repeat<object>(1, 63), "z"])], [With("z")]),
            ("arg0path='/a/b/'", [With("/"), With("/a/"), With("/a/b/"), WithPath("/a/b/c")],
                [With("/a/b"), With("/a"), With("")]),
            ("arg1path='/a/b'", [With(1, "/a/b"), With(1, "/a/")], [With(1, "/a/b/c"), With("/a/b")]),
            ("arg0namespace='a.b'", [With("a.b"), With("a.b.c")], [With("a.bc"), With("a"), plain]),
            ("arg0namespace='a'", [With("a"), With("a.b")], [With("ab")]),
            ($"type=signal,interface={Face},member=Changed,path={Place}", [plain], [Signal("Other"), At("/")]),
            (" type='signal', member ='Changed',", [plain], [Signal("Other")]),
            ("arg0='a,b=c'", [With("a,b=c")], [With("a")]),
            ("arg0=a' 'b", [With("a b")], [With("a' 'b")]),
            (@"arg0=''\''',arg1='\',arg2=',',arg3='\\'", [With("'", @"\", ",", @"\\")], [With("'", @"\", ",", @"\")]),
            (@"arg0=\',arg1=a\b", [With("'", @"a\b")], [With("'", "ab")]),
            ("arg0='é'", [With("é")], [With("e")]),
            ("eavesdrop='false'", [plain], []),
        ];
        Assert.All(cases, test =>
        {
            listener.Matching(test.Rule);
            uint[] serials = [.. test.Hits.Concat(test.Misses).Select(signal => sender.Send(signal).Serial)];
            sender.Expect();
            Assert.Equal("()", listener.Ask("RemoveMatch", test.Rule));
            Assert.Equal(serials[..test.Hits.Length], listener.Drain().Select(signal => signal.Serial));
        });

        static Wire At(string path) => Signal() with { Path = path };
        static Wire With(params object[] arguments) => Signal("Changed", arguments);
        static Wire WithPath(string path) => With(path) with { Signature = "o" };
    }

    [Fact]
    public void Rule_Malformed_IsRefused()
    {
        string[] rules =
        [
            "type", "type='signal", "type='call'", "type=''", "colour='red'", "member='a.b'", "member=''", "interface='a'",
            "sender='a'", "destination='a..b'", "path='a'", "path='/a/'", "path_namespace='/a/'", "path='/a',path_namespace='/a'",
            "type='signal',type='signal'", "member='A',member='B'", "arg0='a',arg0='b'", "arg0='a',arg0path='/'", "arg64='a'",
            "arg='a'", "argx='a'", "arg0x='a'", "arg-1='a'", "arg1namespace='a'", "arg0namespace='a.'", "arg0namespace=''",
            "eavesdrop='yes'", "member= 'A'", "member='A' ", "member='A',,path='/'",
        ];
        Client client = Connect();
        Assert.All(rules, rule => Assert.Equal("MatchRuleInvalid", client.Ask("AddMatch", rule)));
        Assert.Equal("MatchRuleInvalid", client.Ask("RemoveMatch", "type"));
        Assert.Equal("()", client.Ask("AddMatch", $"arg0={new string('a', 1019)}"));
        Assert.Equal("LimitsExceeded", client.Ask("AddMatch", $"arg0={new string('a', 1020)}"));
    }

    [Fact]
    public void Rule_AddedTwice_DeliversOnceAndIsRemovedTwice()
    {
        Client client = Connect().Matching("type='signal',member='Changed'", "type='signal',member='Changed'");
        for (int copies = 2; copies > 0; copies--)
        {
            client.Send(Signal());
            client.Expect("Changed()");
            Assert.Equal("()", client.Ask("RemoveMatch", "member=Changed,type=signal"));
        }
        client.Send(Signal());
        client.Expect();
    }

    [Fact]
    public void RemoveMatch_OfAnotherClientsRule_Fails()
    {
        Connect().Matching("member=Changed");
        Client other = Connect();
        other.Send(DriverCall("RemoveMatch", "member=Changed"));
        Assert.Equal("MatchRuleNotFound", $"{other.Drain()[^1]}");
    }

    [Fact]
    public void SenderRule_WhenTheNameMoves_FollowsIt()
    {
        Client listener = Connect().Matching($"sender={Service}");
        (Client first, Client second) = (Connect().Owning(Service), Connect().Owning(Service));
        first.Post(Signal("Owner"));
        second.Post(Signal("Waiting"));
        first.Post(DriverCall("ReleaseName", Service));
        first.Post(Signal("Former"));
        second.Post(Signal("Heir"));
        listener.Expect("Owner()", "Heir()");
    }

    [Fact]
    public void Unicast_ToSomeoneElse_ReachesOnlyEavesdroppers()
    {
        (Client caller, Client service) = (Connect(), Connect().Owning(Service).Matching($"eavesdrop=true,interface={Face}"));
        Client plain = Connect().Matching($"interface={Face}", "type=method_return");
        Client spy = Connect().Matching($"eavesdrop=true,interface={Face}", $"eavesdrop=true,sender={Service}");
        Client byName = Connect().Matching($"eavesdrop=true,destination={Service},type=signal");

        caller.Post(Call(Service));
        service.Post(service.Next().Return("secret"));
        caller.Post(Signal() with { Destination = service.Name });

        service.Expect("Changed()");
        plain.Expect();
        spy.Expect("Do()", "('secret')", "Changed()");
        byName.Expect("Changed()");
    }

    [Fact]
    public void Eavesdropper_OfTheDriver_SeesCallsButNotWhatItTellsOnePeer()
    {
        Client client = Connect();
        Client spy = Connect().Matching("eavesdrop=true,member=RequestName", $"eavesdrop=true,destination={client.Name}");
        client.Owning(Service);
        spy.Expect($"RequestName('{Service}', 0)");
    }

    [RootFact]
    public void Eavesdropping_ByAnotherUser_IsDenied() =>
        AssertFails([.. AsNobody, .. Bus.DBusSend("AddMatch", "string:eavesdrop=true")], "AccessDenied");
}
