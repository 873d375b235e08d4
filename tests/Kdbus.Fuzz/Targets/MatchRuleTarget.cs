using System.Text;
using Kdbus.Protocol.DBus;

namespace Kdbus.Fuzz;

/// <summary>A match rule must mean the same after it has been printed and read again.</summary>
internal sealed class MatchRuleTarget : Target
{
    private readonly DBusMessage _signal = new();

    public MatchRuleTarget()
    {
        byte[] bytes = MessageTarget.Signal("sous", "a.b", "/a/b", "1", "it's");
        Assert.Null(DBusParser.Parse(bytes, out DBusFields fields, out int bodyStart));
        _signal.Set(fields, bytes.AsMemory(bodyStart));
    }

    public override IEnumerable<byte[]> Seeds() =>
    [
        [.. "type='signal',sender=':1.5',interface='a.b',member='C',path='/a/b',destination='c.d'"u8],
        [.. "path_namespace=/a, arg0namespace='a',arg1path='/a/',eavesdrop=true"u8],
        [.. @"arg3='it'\''s',arg63=\x,type=method_call,eavesdrop='false'"u8],
    ];

    public override bool Run(byte[] input)
    {
        if (DBusMatchSyntax.Parse(Encoding.UTF8.GetString(input), out DBusMatchRule rule) is not null)
            return false;
        Assert.Null(DBusMatchSyntax.Parse(DBusMatchSyntax.Format(rule), out DBusMatchRule again));
        Assert.True(rule.IsSameAs(again));
        Assert.Equal(rule.PassesContent(_signal), again.PassesContent(_signal));
        return true;
    }
}
