<View className="cs">
  <Style>
    .cs { max-width: 1100px; margin: 0 auto; }
    .cs .lsf-richtext, .cs .lsf-richtext__container { overflow-wrap: anywhere; padding: 0; line-height: 1.5; }
    .cs .lsf-toolbar { display: none; }
    .cs .lsf-richtext br { display: none; }
    .cs .lsf-richtext__line { unicode-bidi: plaintext; text-align: start; display: block; padding: 0; min-height: 1em; white-space: pre-wrap; }
    .cs-brief { margin-bottom: 16px; }
    .cs-pair { display: flex; flex-wrap: wrap; gap: 16px; margin-bottom: 20px; }
    .cs-item { flex: 1 1 260px; min-width: 0; max-height: 55vh; overflow-y: auto; padding: 12px 20px 20px; border: 1px solid rgba(128, 128, 128, 0.45); border-radius: 10px; }
    .cs-choice { display: flex; justify-content: center; }
    .cs-choice label { font-size: 18px; padding: 10px 20px; border: 1px solid rgba(128, 128, 128, 0.45); border-radius: 10px; }
  </Style>
  <Header value="Which is better, A or B?" size="3"/>
  <View className="cs-brief">
    <Text name="brief" value="$brief" selectionEnabled="false"/>
  </View>
  <View className="cs-pair">
    <View className="cs-item">
      <Header value="A" size="4"/>
      <Text name="a" value="$a" selectionEnabled="false"/>
      <Image name="a_image" value="$a_image" zoomControl="false" maxHeight="40vh"/>
    </View>
    <View className="cs-item">
      <Header value="B" size="4"/>
      <Text name="b" value="$b" selectionEnabled="false"/>
      <Image name="b_image" value="$b_image" zoomControl="false" maxHeight="40vh"/>
    </View>
  </View>
  <View className="cs-choice">
    <Choices name="winner" toName="a" choice="single-radio" showInline="true" required="true" requiredMessage="Choose A, B or Tie, or skip this pair.">
      <Choice value="A" hotkey="1"/>
      <Choice value="B" hotkey="2"/>
      <Choice value="Tie" hotkey="3"/>
    </Choices>
  </View>
</View>
